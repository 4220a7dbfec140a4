"""Physics. Nothing here knows of optimisation. These modules are internal: use them through a study."""
