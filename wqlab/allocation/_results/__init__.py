"""What the public functions return: a `Plan`, a `Front` and a `Calibration`."""
