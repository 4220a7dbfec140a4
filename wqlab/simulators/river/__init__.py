"""Unsteady flow and transport in a river and its tributaries."""
