"""The physics of the studies. Nothing here knows of optimisation.

These modules are internal: use them through a study.

========  ==========================================================================
`epanet`  Contamination events in a drinking-water network, on EPANET's hydraulics
`swmm`    Spills in a sewer or an estuary, on SWMM's hydraulics
`river`   Flow and transport in a river
`oxygen`  The steady oxygen sag in a river
`graph`   Adjacency lists and a topological order, for `epanet` and `swmm`
`loops`   Plain loops that stand in for NumPy's functions in compiled code
========  ==========================================================================
"""
