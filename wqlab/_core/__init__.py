"""What every part of wqlab uses.

====================================  ========================================================
`_aliases`, `_checks`                 The types of arguments, and their checks
`_errors`                             `InputError`, `ModelWarning`, and who hears a warning
`_result`, `_display`, `_estimate`    Results: their warnings, their display, their intervals
`_text`                               Sentences whose quantities can change units
`_edits`                              Values that are cached until a user edits a table
`_jit`, `_arrays`, `_numba`           Compiled code
`_parallel`, `_scratch`               Worker processes, and their temporary folders
`_workspace`, `_run_folder`           Where the examples are, and where a run writes
====================================  ========================================================
"""
