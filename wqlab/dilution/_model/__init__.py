"""The river as the unsteady solver needs it, its scenarios, the objective, and one simulation.

A case becomes a model in these steps:

1. `branching` chains the river's subreaches into the branches of a `course.Watercourse`.
2. `cells` cuts those into a `CellGrid`, at a size that `resolution` chooses. `cell_properties`
   averages the subreaches over each cell.
3. `hydraulics` turns the cells into the solver's channel, under one of the `scenarios`.
4. `routing` adds the spill and the time steps, and runs schedules.
"""
