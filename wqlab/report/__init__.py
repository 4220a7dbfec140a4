"""Write a study's results to a folder: figures, tables, an HTML page and a record of the run.

Start with `Report`. Each of its methods shows something in the notebook and saves it, and
`Report.finish` gathers it all in one page that needs no other file and no network. The commands of
`wqlab.workflows` write their reports in this way, so you need this module only for an analysis of
your own.

A `Scorecard` sets computed results beside the numbers and claims that a paper prints.
"""

from wqlab.report._report import Report
from wqlab.report._scorecard import Scorecard

__all__ = ["Report", "Scorecard"]
