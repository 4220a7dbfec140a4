"""The methods that choose releases or score them, and the public functions that run them."""
