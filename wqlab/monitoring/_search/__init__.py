"""The searches for the front: enumeration, dynamic programming, a MILP, swaps and a swarm."""
