"""The one reader of rivers: tables of reaches, chainages along streams, and GIS flowlines."""
