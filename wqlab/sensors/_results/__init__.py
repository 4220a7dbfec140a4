"""The result classes: flows and a plan on pipes, and events, impacts and designs at nodes."""
