"""The basin as a network, its sampled scenarios, and the problem of choosing technologies."""
