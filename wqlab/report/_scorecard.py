"""Our result beside each number or claim that a paper prints. The status is always computed."""

from dataclasses import dataclass, field

import pandas as pd

from wqlab._display import Displayed

STATUSES = ("match", "calibrated", "erratum", "differs")
_COLUMNS = ["item", "quantity", "paper", "ours", "tolerance", "status", "note"]


@dataclass(repr=False)
class Scorecard(Displayed):
    """Rows of `item, quantity, paper, ours, tolerance, status, note`.

    A row within tolerance is a `match`, or `calibrated` if an input was fitted or chosen to give it.
    Outside tolerance it `differs`, unless `erratum` is given the outcome of a computation which shows that
    the paper contradicts its own data.

    >>> card = Scorecard()
    >>> card.number("Table 1", "peak, mg/L", paper=1.44, ours=1.45, tolerance=0.02)
    >>> card.table.status.tolist()
    ['match']
    """

    _rows: list[tuple[object, ...]] = field(default_factory=list, init=False)

    def number(
        self,
        item: str,
        quantity: str,
        *,
        paper: float,
        ours: float,
        tolerance: float,
        relative: bool = False,
        calibrated: bool = False,
        erratum: bool = False,
        note: str = "",
    ) -> None:
        """Score a number. A `relative` tolerance is a fraction of the paper's value."""
        allowed = tolerance * abs(paper) if relative else tolerance
        within = abs(ours - paper) <= allowed * (1 + 1e-9)
        shown = f"{100 * tolerance:g} %" if relative else f"{tolerance:g}"
        self._add(item, quantity, float(paper), float(ours), shown, _status(within, calibrated, erratum), note)

    def claim(
        self,
        item: str,
        quantity: str,
        *,
        paper: str,
        ours: str,
        holds: bool,
        tolerance: str = "exact",
        calibrated: bool = False,
        erratum: bool = False,
        note: str = "",
    ) -> None:
        """Score a statement. `holds` is the outcome of the computation that tests it."""
        self._add(item, quantity, paper, ours, tolerance, _status(holds, calibrated, erratum), note)

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=_COLUMNS)

    def _add(self, *row: object) -> None:
        # Running a notebook cell again replaces its rows.
        self._rows = [old for old in self._rows if old[:2] != row[:2]] + [row]

    def _summary(self) -> tuple[str, None]:
        return totals(self.table), None


def totals(table: pd.DataFrame) -> str:
    return ", ".join(f"{(table.status == status).sum()} {status}" for status in STATUSES)


def _status(within: bool, calibrated: bool, erratum: bool) -> str:
    if within:
        return "calibrated" if calibrated else "match"
    return "erratum" if erratum else "differs"
