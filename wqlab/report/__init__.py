"""What a notebook writes: figures, tables, a scorecard, an HTML page and a record of the run."""

from wqlab.report._report import Report
from wqlab.report._scorecard import Scorecard

__all__ = ["Report", "Scorecard"]
