"""The `wqlab` command."""
