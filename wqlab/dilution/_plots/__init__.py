"""Charts, the timeline and the map, which are drawn from tables, and the explorer."""
