"""What the public functions return: the simulated `Spills`, and a `Front` of designs."""
