"""A workflow's report, which leaves the user's session as it found it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from wqlab._core._errors import diverted, record
from wqlab._core._text import Text
from wqlab._plot import _style
from wqlab.report._notebook import running_shell
from wqlab.report._report import Report, keep_labels_from_mathjax


class ContainedReport(Report):
    """A report that sets no hook, filter or plot style, and shows itself only in a notebook."""

    def _join_session(self) -> None:
        self._is_shown = self._is_shown and running_shell() is not None
        if self._is_shown:
            keep_labels_from_mathjax()

    @contextmanager
    def writing(self, earlier_warnings: Iterable[str] = ()) -> Iterator[list[Text]]:
        """Write the report within the block, and finish it unless the block fails.

        The block's figures are drawn off screen. Its warnings go to the report and not to Python.
        The list that is yielded holds them, after the earlier ones.
        """
        with diverted(self._add_warning), _style.off_screen():
            record(map(Text, earlier_warnings))
            yield self._warnings
        self.finish()
