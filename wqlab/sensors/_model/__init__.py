"""Simulation, and the numbers of the two problems: flow patterns on pipes, and events at nodes."""
