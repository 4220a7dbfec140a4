"""One-dimensional flow and transport in a river and its tributaries.

The unsteady solver, which the dilution study uses, is best read in this order:

    channel      a trapezoidal channel, its cross-sections and its normal depth
    flow         the Saint-Venant equations in one channel
    transport    advection, dispersion, transient storage and decay on that flow
    branch       the flow in one branch, solved only where a release has disturbed it
    network      all the branches, stepped through time together

The modules `steady` and `pairs` solve transport in steady flow, and share no code with these.
"""
