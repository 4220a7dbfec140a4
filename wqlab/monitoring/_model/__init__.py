"""The spills, simulated on a river or in a SWMM model, and what a design scores on them."""
