"""Profiles along the river, charts of plans, and the explorer."""
