"""Our result beside each number or claim that a paper prints. The status is always computed."""

import re
from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import PathLike
from wqlab._core._display import Displayed
from wqlab._core._errors import InputError, listing
from wqlab._io.headers import Column
from wqlab._io.tables import read_table
from wqlab._io.text import ALWAYS_DETECT

STATUSES = ("match", "calibrated", "erratum", "differs")
NOT_SCORED = "not scored"
KINDS = ("simulation", "optimisation", "arithmetic")

_CLAIM_COLUMNS = [
    Column("key", "label", unique=True),
    Column("item", "label"),
    Column("quantity", "label"),
    Column("paper", "label"),
    Column("tolerance", "label"),
    Column("kind", "label"),
    Column("chosen", "label", default=""),
    Column("note", "label", default=""),
    Column("reading", "label", default=""),
    Column("depends_on", "label", default=""),
]
_NO_PARAMETER = "nothing"  # in `depends_on`
_READING = re.compile(r" \[reading: .*\]$")  # ends the quantity of one reading of a claim
_ROUNDING_MARGIN = 1e-9  # relative, so that a difference equal to the tolerance is within it


class _ScoredRow(NamedTuple):
    """A row of `Scorecard.table`. Its `item` and `quantity` identify it."""

    item: str
    quantity: str
    paper: float | str
    ours: float | str
    tolerance: str
    status: str
    note: str
    kind: str


@dataclass(repr=False)
class Scorecard(Displayed):
    """A comparison of computed results with the numbers and claims that a paper prints.

    Add rows with `number` and `claim`. Or keep the paper's side in a table of `claims`, and `score`
    each by its key. A row's status is computed, and is one of these:

    - `match`: the result is within the tolerance.
    - `calibrated`: it is within the tolerance, but an input was fitted or chosen to give it.
    - `erratum`: it is outside, and a computation shows that the paper contradicts its own data.
    - `differs`: it is outside for any other reason.
    - `not scored`: a parameter on which it depends does not have the paper's value.

    A row's `kind` says whether it tests a `simulation`, an `optimisation`, or only `arithmetic` on
    the paper's printed numbers.

    Parameters
    ----------
    claims : PathLike, optional
        A table of claims, with these columns:

        - `key`: the name by which `score` finds the claim.
        - `item`, `quantity`, `paper`: where the paper says it, what it is, and the printed value.
        - `tolerance`: a number, a percentage such as "5 %", or words for a statement.
        - `kind`: "simulation", "optimisation" or "arithmetic".
        - `chosen`, optional: any input that was chosen for it, which makes it `calibrated` at best.
        - `note`, optional: a remark, with fields in braces for `score` to fill.
        - `reading`, optional: where the paper's text can be read in several ways, each has a row
          with the same item and quantity, and its name here. The totals count such a claim once.
        - `depends_on`, optional: the parameters that can change the result, separated by spaces.
          Blank means every parameter, and "nothing" means none.
    changed : collection of str, optional
        The parameters that do not have the paper's values. The claims that depend on any of them
        are listed as `not scored`, whether or not `score` is called for them.

    Examples
    --------
    >>> from wqlab.report import Scorecard
    >>> card = Scorecard()
    >>> card.number("Table 1", "peak, mg/L", paper=1.44, ours=1.45, tolerance=0.02)
    >>> card.claim("Fig. 2", "the peak comes first at S1", paper="yes", ours="no", holds=False)
    >>> card.table.status.tolist()
    ['match', 'differs']
    """

    claims: PathLike | None = None
    _: KW_ONLY
    changed: Collection[str] = ()
    _rows: list[_ScoredRow] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        self._claims = {}
        if self.claims is not None:
            table = read_table(self.claims, _CLAIM_COLUMNS, encoding=ALWAYS_DETECT)
            has_reading = table.reading != ""
            table.loc[has_reading, "quantity"] += " [reading: " + table.reading[has_reading] + "]"
            self._claims = {claim.key: claim for claim in table.itertuples()}

    def __contains__(self, key: str) -> bool:
        return key in self._claims

    def score(
        self,
        key: str,
        ours: float | str,
        *,
        holds: bool | None = None,
        erratum: bool = False,
        **facts: object,
    ) -> None:
        """Score one row of the table of claims.

        Parameters
        ----------
        key : str
            The claim's key.
        ours : float or str
            The computed number, in the paper's unit. For a statement, it is what to show as our
            result.
        holds : bool, optional
            For a statement, the outcome of the computation that tests it. Without this, the claim
            is scored as a number.
        erratum : bool, default False
            The outcome of a computation that shows the paper to contradict its own data.
        **facts : object
            Values for the fields in braces in the claim's note.

        Raises
        ------
        InputError
            If no claim has this key, or if it is scored as a number and is not one.
        """
        claim = self._claims[_checks.choice("key", key, self._claims)]
        if self._changes_under(key):
            self._add(self._row_not_scored(key, ours))
            return

        note = claim.note.format(**facts)
        if claim.chosen:
            note = " ".join(filter(None, [f"Chosen: {claim.chosen}.", note]))
        common = {
            "calibrated": bool(claim.chosen),
            "erratum": erratum,
            "note": note,
            "kind": claim.kind,
        }

        if holds is not None:
            self.claim(
                claim.item,
                claim.quantity,
                paper=claim.paper,
                ours=str(ours),
                holds=holds,
                tolerance=claim.tolerance,
                **common,
            )
            return

        try:
            paper = float(claim.paper)
            tolerance = float(claim.tolerance.rstrip("% "))
            value = float(ours)
        except ValueError:
            raise InputError(
                f"The claim {key!r} cannot be scored as a number: the paper has {claim.paper!r}, "
                f"the tolerance is {claim.tolerance!r} and ours is {ours!r}. "
                "Write numbers with a decimal point, or give holds for a statement."
            ) from None

        is_percentage = claim.tolerance.endswith("%")
        self.number(
            claim.item,
            claim.quantity,
            paper=paper,
            ours=value,
            tolerance=tolerance / 100 if is_percentage else tolerance,
            relative=is_percentage,
            **common,
        )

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
        kind: str = "",
    ) -> None:
        """Score a number. This replaces any row with the same item and quantity.

        Parameters
        ----------
        item : str
            Where the paper prints it, such as "Table 1".
        quantity : str
            What it is, with its unit.
        paper : float
            The printed value.
        ours : float
            The computed value, in the same unit.
        tolerance : float
            The largest difference that counts as agreement.
        relative : bool, default False
            Whether the tolerance is a fraction of the paper's value, and not in its unit.
        calibrated : bool, default False
            Whether an input was fitted or chosen to give this value.
        erratum : bool, default False
            The outcome of a computation that shows the paper to contradict its own data.
        note : str, optional
            A remark, such as what is known about a difference.
        kind : {"simulation", "optimisation", "arithmetic"}, optional
            What the row tests.
        """
        allowed = tolerance * abs(paper) if relative else tolerance
        agrees = abs(ours - paper) <= allowed * (1 + _ROUNDING_MARGIN)
        row = _ScoredRow(
            item=item,
            quantity=quantity,
            paper=float(paper),
            ours=float(ours),
            tolerance=f"{100 * tolerance:g} %" if relative else f"{tolerance:g}",
            status=_status(agrees, calibrated, erratum),
            note=note,
            kind=kind,
        )
        self._add(row)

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
        kind: str = "",
    ) -> None:
        """Score a statement. This replaces any row with the same item and quantity.

        Parameters
        ----------
        item : str
            Where the paper makes it, such as "Fig. 2".
        quantity : str
            What it is about.
        paper : str
            What the paper says.
        ours : str
            What the computation gave.
        holds : bool
            The outcome of the computation that tests the statement.
        tolerance : str, default "exact"
            How closely it was tested, in words.
        calibrated : bool, default False
            Whether an input was fitted or chosen to make it hold.
        erratum : bool, default False
            The outcome of a computation that shows the paper to contradict its own data.
        note : str, optional
            A remark, such as what is known about a difference.
        kind : {"simulation", "optimisation", "arithmetic"}, optional
            What the row tests.
        """
        status = _status(holds, calibrated, erratum)
        self._add(_ScoredRow(item, quantity, paper, ours, tolerance, status, note, kind))

    def about(self, *starts: str) -> Displayed:
        """Select some of the scored claims by their keys, to show in a notebook.

        Parameters
        ----------
        *starts : str
            Prefixes. A claim is selected if its key starts with any of them.

        Returns
        -------
        object
            An excerpt that displays as a table by `item`, with the columns `quantity`, `paper`,
            `ours`, `tolerance` and `status`. `Report.say` accepts it too.
        """
        selected = {
            (claim.item, claim.quantity)
            for key, claim in self._claims.items()
            if key.startswith(starts)
        }
        rows = [row for row in self._all_rows() if (row.item, row.quantity) in selected]
        table = _as_table(rows).set_index("item")
        return _Excerpt(table.drop(columns=["note", "kind"]))

    @property
    def unscored(self) -> list[str]:
        """The keys of the claims that can be scored, and have no row yet."""
        return [key for key in self._keys_without_rows() if not self._changes_under(key)]

    @property
    def table(self) -> pd.DataFrame:
        """The rows, in the order in which they were scored.

        The columns are `item`, `quantity`, `paper`, `ours`, `tolerance`, `status`, `note` and
        `kind`.
        """
        return _as_table(self._all_rows())

    def _all_rows(self) -> list[_ScoredRow]:
        """Return the rows so far, and one for each other claim that cannot be scored."""
        skipped = [key for key in self._keys_without_rows() if self._changes_under(key)]
        return self._rows + [self._row_not_scored(key, ours="") for key in skipped]

    def _keys_without_rows(self) -> list[str]:
        scored = {(row.item, row.quantity) for row in self._rows}
        return [
            key for key, claim in self._claims.items() if (claim.item, claim.quantity) not in scored
        ]

    def _changes_under(self, key: str) -> list[str]:
        """Return the changed parameters on which a claim depends."""
        depends_on = self._claims[key].depends_on.split()
        if depends_on == [_NO_PARAMETER]:
            return []
        return [name for name in self.changed if name in depends_on or not depends_on]

    def _row_not_scored(self, key: str, ours: float | str) -> _ScoredRow:
        claim = self._claims[key]
        return _ScoredRow(
            item=claim.item,
            quantity=claim.quantity,
            paper=claim.paper,
            ours=ours,
            tolerance=claim.tolerance,
            status=NOT_SCORED,
            note=f"This run changes {listing(self._changes_under(key))}.",
            kind=claim.kind,
        )

    def _add(self, row: _ScoredRow) -> None:
        if row.kind:
            _checks.choice("kind", row.kind, KINDS)

        # Running a notebook cell again replaces its rows.
        identity = (row.item, row.quantity)
        others = [old for old in self._rows if (old.item, old.quantity) != identity]
        self._rows = [*others, row]

    def _summary(self) -> tuple[str, None]:
        return totals(self.table), None


@dataclass(frozen=True, repr=False)
class _Excerpt(Displayed):
    rows: pd.DataFrame

    def _summary(self) -> tuple[str, pd.DataFrame]:
        return "", self.rows


def totals_by_kind(table: pd.DataFrame) -> pd.DataFrame:
    """Count a scorecard's claims, with a row for each kind and a column for each status."""
    claims = _one_row_per_claim(table)
    counts = pd.crosstab(claims.kind, claims.status)
    counts = counts.reindex(index=KINDS, columns=STATUSES, fill_value=0)
    return counts.rename_axis(index="kind", columns=None)


def totals(table: pd.DataFrame) -> str:
    """Count a scorecard's claims in words, as "9 match, 2 calibrated, 0 erratum, 1 differs"."""
    statuses = _one_row_per_claim(table).status
    shown = [*STATUSES, NOT_SCORED] if (statuses == NOT_SCORED).any() else STATUSES
    return ", ".join(f"{(statuses == status).sum()} {status}" for status in shown)


def _one_row_per_claim(table: pd.DataFrame) -> pd.DataFrame:
    """Merge the rows that are readings of one claim, and give each claim one status."""
    quantities = [_READING.sub("", str(quantity)) for quantity in table.quantity]
    readings = table.assign(quantity=quantities).groupby(["item", "quantity"], dropna=False)
    return readings.first().assign(status=readings.status.agg(_status_of_readings))


def _status_of_readings(statuses: pd.Series) -> str:
    """Return a claim's status. If only some readings hold, one has been chosen to that end."""
    distinct = set(statuses)
    if len(distinct) == 1:
        return distinct.pop()
    if distinct == {"match", "calibrated"}:  # it holds whichever reading is taken
        return "match"
    if distinct & {"match", "calibrated"}:
        return "calibrated"
    return NOT_SCORED if NOT_SCORED in distinct else "differs"


def _as_table(rows: list[_ScoredRow]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(_ScoredRow._fields))


def _status(agrees: bool, calibrated: bool, erratum: bool) -> str:
    if agrees:
        return "calibrated" if calibrated else "match"
    return "erratum" if erratum else "differs"
