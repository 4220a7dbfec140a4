"""A river's low flows and temperatures, from the records of its gauges."""
