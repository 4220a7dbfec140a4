"""The methods that choose a plan."""
