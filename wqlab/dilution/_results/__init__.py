"""The result classes: an outcome, a risk, a front, and a plan with its order."""
