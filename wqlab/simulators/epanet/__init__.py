"""Contamination in a drinking-water network, with EPANET 2.3 through epanet-plus.

EPANET solves the hydraulics, always on a private copy of the user's file.

============  ======================================================================
`engine`      Opens a file in EPANET, and turns its errors into messages
`layout`      The nodes and links, in SI units
`hydraulics`  Solves one hydraulic period at a time, and notes what went wrong
`snapshots`   Flow directions at chosen hours, for sensors on pipes
`history`     One extended-period simulation, for timed events
`reactions`   Bulk, wall and tank reactions
============  ======================================================================

Two engines then follow the events. Both take the `EventSettings` of `events` and return its
`EventOutcomes`. `quality` is the reference: EPANET's own quality solver, for one event at a time.
The batch engine follows the water once, and then replays that for many events together.

============  ======================================================================
`record`      Lagrangian transport, written down as linear equations. Start here.
`parcels`     The parcels of water in each pipe
`mixing`      The storage of those equations
`tanks`       The equations of EPANET's four tank models
`replay`      Evaluates the equations for 256 events at a time, and adds up the harm
`lanes`       The SIMD operations that it uses
`doses`       What people drink, and a table of their response to a dose
============  ======================================================================

Time is divided in four ways:

- A *hydraulic period* has constant flows. EPANET ends one whenever a demand or a status changes.
- A *step* is the time between two readings of the sensors.
- A *quality step* is EPANET's step of transport. A whole number of them make a step.
- A *slice* is a quality step, or the part of one that lies in a single hydraulic period.
"""
