"""The one reader of rivers: tables of reaches, chainages along streams, and GIS flowlines.

`sources.py` opens a file or a folder, and tells which of three forms its table of reaches has.

reaches between nodes
    `reaches.py` reads them as they are.
reaches along streams
    `streams.py` checks their tables, and `chainage.py` makes nodes of their distances.
flowlines of a published data set, or lines alone
    `flowlines.py` converts them, by what `formats.py` says of each data set.

All three end as one table of reaches between nodes, with the columns of `columns.py`. That becomes
`River.given`. `rows.py` then finds the places that other tables name.

To read the flowlines of another data set, add a `FlowlineFormat` to `FORMATS` in `formats.py`. To
open another type of GIS file, add it to `FORMATS` in `gis_formats.py`.
"""
