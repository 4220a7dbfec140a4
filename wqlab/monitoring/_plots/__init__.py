"""Charts, maps and the explorer."""
