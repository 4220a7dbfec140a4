"""One look for every figure, maps of networks, and sliders."""
