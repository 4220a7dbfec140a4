"""Sensors on pipes, under uncertain demand: the paper's problem."""
