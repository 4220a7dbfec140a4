"""Spills in a sewer or an estuary, with EPA SWMM through pyswmm.

SWMM solves the hydraulics, always on a private copy of the user's model.

============  ======================================================================
`model`       A model as text, with the files that it names
`read`        Reads a user's model and those files
`subdivide`   Cuts open channels into short conduits
`interfaces`  Fits hot start and runoff files to a model that has been changed
`engine`      Runs a model in a scratch folder, and reads SWMM's output
`runs`        What the two engines share: the clock, a spill, and the result of a run
============  ======================================================================

Two engines then follow the spills. `tracers` is SWMM's own transport, with a pollutant for each
spill. The batch engine runs SWMM once for its flows, and carries all spills along them.

============  ======================================================================
`hydraulics`  SWMM's flows, depths and volumes in each period
`volumes`     Corrects a conduit's volume for the slope of its water
`flows`       Turns SWMM's one flow for each link into a flow at each end
`transport`   Lagrangian transport in conduits, and mixing in nodes. Start here.
`parcels`     The parcels of water in each conduit, and the mass in them
`dispersion`  Longitudinal dispersion between the parcels
============  ======================================================================

The batch engine divides time in three ways:

- A *period* has constant flows. It lasts for one or more reports.
- A *report* has one mean concentration at each site.
- A *step* is a step of transport. Up to six of them make a report.
"""
