"""The methods that place sensors or score them, and the public functions that run them."""
