"""Maps and charts, which are drawn from arrays and tables, and the explorer."""
