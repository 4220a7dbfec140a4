"""EPANET 2.3, through epanet-plus, on private copies of a network."""
