"""Search and sampling. Nothing here knows of water. These modules are internal: use them through a study."""
