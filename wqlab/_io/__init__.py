"""Reading files as people really save them, and writing files that a spreadsheet can open safely.

One rule holds throughout. A messy file gives the same result as the clean one, or else an
`InputError` that names the row, the column and the remedy. What could be read in two ways is
refused. The one exception is a Windows code page, which is guessed with a warning.

A table passes through four stages::

    path ──text──▶ text ──grid──▶ Grid ──headers──▶ matched columns ──conversion──▶ DataFrame
      └─────workbook (xlsx)────────▲

1. `text` reads the bytes, detects their encoding and makes the line ends uniform.
2. `grid` splits the text into a `Grid`: numbered rows of cells, not yet interpreted. `workbook`
   gets the same rows from an xlsx file, and a DataFrame becomes a `Grid` too. `rows` has what the
   two modules share.
3. `headers` matches each heading, such as "Flow (cfs)", to a `Column` that the caller declared,
   such as `flow_m3_s`. `units` parses the heading's unit, with the words in `unit_names`.
4. `conversion` turns a column's cells into values, in the declared unit and within the declared
   limits. `cells` parses each label, number or date.

These readers run the stages, and are what a study calls:

==============================  ================================================================
`tables.read_table`             A table with named columns. Start here.
`long_table.read_long_table`    The same, with a fast path for millions of plain rows
`folder.CaseFolder`             Several named tables: a folder, a workbook or a mapping
`matrix.read_matrix`            Numbers with labels on both axes. `matrix_units` finds their unit.
`labelled.per_label`            An option that takes a value for each label
==============================  ================================================================

A laboratory's or logger's table is headed by what was measured, so its columns cannot be declared.
`fields` splits its `Grid` into columns. `sample_times` reads those that say when, `result_fields`
finds those with results, and `results` reads them, with `censoring` for cells such as "<0.005".

The other modules stand apart. `sections` reads the input files of EPANET and SWMM, `archive` saves
and loads arrays, `write` writes CSV, and `case_tables` declares what a river may find in a study's
folder.

To read a new column, add a `Column` to the study's list. To accept a new unit, add its names and
its size to `unit_names.NAMED_UNITS`.
"""
