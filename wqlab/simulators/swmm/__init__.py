"""EPA SWMM, through pyswmm, on private copies of a model."""
