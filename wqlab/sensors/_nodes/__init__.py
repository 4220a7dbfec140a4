"""Sensors at nodes, against timed contamination events."""
