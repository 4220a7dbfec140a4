"""The river as branches and cells, its scenarios, the objective, and the run of one schedule."""
