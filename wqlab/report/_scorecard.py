"""Our result beside each number or claim that a paper prints. The status is always computed."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import PathLike
from wqlab._core._display import Displayed
from wqlab._io.headers import Column
from wqlab._io.tables import read_table
from wqlab._io.text import ALWAYS_DETECT

STATUSES = ("match", "calibrated", "erratum", "differs")
KINDS = ("simulation", "optimisation", "arithmetic")
_COLUMNS = ["item", "quantity", "paper", "ours", "tolerance", "status", "note", "kind"]
_CLAIMS = [
    Column("key", "label", unique=True),
    *(Column(name, "label") for name in ("item", "quantity", "paper", "tolerance", "kind")),
    *(Column(name, "label", default="") for name in ("chosen", "note")),
]


@dataclass(repr=False)
class Scorecard(Displayed):
    """Rows of `item, quantity, paper, ours, tolerance, status, note, kind`.

    A row within tolerance is a `match`, or `calibrated` if an input was fitted or chosen to give it.
    Outside tolerance it `differs`, unless `erratum` is given the outcome of a computation which shows that
    the paper contradicts its own data. A row's `kind` says whether it tests a `simulation`, an `optimisation`, or
    only `arithmetic` on the paper's printed numbers.

    Add rows with `number` and `claim`. Or keep them in a table of `claims`, and `score` each by its key. That table
    has `key, item, quantity, paper, tolerance, kind, chosen, note`, where `chosen` names any input chosen for the row.

    >>> card = Scorecard()
    >>> card.number("Table 1", "peak, mg/L", paper=1.44, ours=1.45, tolerance=0.02)
    >>> card.table.status.tolist()
    ['match']
    """

    claims: PathLike | None = None
    _rows: list[tuple[object, ...]] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        table = (
            pd.DataFrame(columns=["key"])
            if self.claims is None
            else read_table(self.claims, _CLAIMS, encoding=ALWAYS_DETECT)
        )
        self._claims = {row.key: row for row in table.itertuples()}

    def score(
        self, key: str, ours: Any, *, holds: bool | None = None, erratum: bool = False, **facts: Any
    ) -> None:
        """Score one of the `claims`: a number, or a statement with `holds`. `facts` fill the braces in its note."""
        claim = self._claims[_checks.choice("key", key, self._claims)]
        note = " ".join(
            filter(None, [claim.chosen and f"Chosen: {claim.chosen}.", claim.note.format(**facts)])
        )
        shared = {
            "calibrated": bool(claim.chosen),
            "erratum": erratum,
            "note": note,
            "kind": claim.kind,
        }
        if holds is None:
            relative = claim.tolerance.endswith("%")
            tolerance = float(claim.tolerance.rstrip("% ")) / (100 if relative else 1)
            shared |= {"paper": float(claim.paper), "tolerance": tolerance, "relative": relative}
            self.number(claim.item, claim.quantity, ours=ours, **shared)
        else:
            shared |= {"paper": claim.paper, "tolerance": claim.tolerance, "holds": holds}
            self.claim(claim.item, claim.quantity, ours=str(ours), **shared)

    def __contains__(self, key: str) -> bool:
        return key in self._claims

    def about(self, *starts: str) -> Displayed:
        """The scored claims whose keys start in one of these ways, to show."""
        wanted = [
            (claim.item, claim.quantity)
            for key, claim in self._claims.items()
            if key.startswith(starts)
        ]
        rows = pd.DataFrame([row for row in self._rows if row[:2] in wanted], columns=_COLUMNS)
        return _Excerpt(
            rows.set_index("item")[["quantity", "paper", "ours", "tolerance", "status"]]
        )

    @property
    def unscored(self) -> list[str]:
        """The keys of the claims that have no row yet."""
        scored = {row[:2] for row in self._rows}
        return [
            key for key, claim in self._claims.items() if (claim.item, claim.quantity) not in scored
        ]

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
        """Score a number. A `relative` tolerance is a fraction of the paper's value."""
        allowed = tolerance * abs(paper) if relative else tolerance
        within = abs(ours - paper) <= allowed * (1 + 1e-9)
        shown = f"{100 * tolerance:g} %" if relative else f"{tolerance:g}"
        self._add(
            item,
            quantity,
            float(paper),
            float(ours),
            shown,
            _status(within, calibrated, erratum),
            note,
            kind,
        )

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
        """Score a statement. `holds` is the outcome of the computation that tests it."""
        self._add(
            item, quantity, paper, ours, tolerance, _status(holds, calibrated, erratum), note, kind
        )

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=_COLUMNS)

    def _add(self, *row: object) -> None:
        _checks.choice("kind", row[-1] or KINDS[0], KINDS)
        # Running a notebook cell again replaces its rows.
        self._rows = [old for old in self._rows if old[:2] != row[:2]] + [row]

    def _summary(self) -> tuple[str, None]:
        return totals(self.table), None


@dataclass(frozen=True, repr=False)
class _Excerpt(Displayed):
    rows: pd.DataFrame

    def _summary(self) -> tuple[str, pd.DataFrame]:
        return "", self.rows


def totals_by_kind(table: pd.DataFrame) -> pd.DataFrame:
    counts = pd.crosstab(table.kind, table.status)
    return counts.reindex(index=KINDS, columns=STATUSES, fill_value=0).rename_axis(
        index="kind", columns=None
    )


def totals(table: pd.DataFrame) -> str:
    return ", ".join(f"{(table.status == status).sum()} {status}" for status in STATUSES)


def _status(within: bool, calibrated: bool, erratum: bool) -> str:
    if within:
        return "calibrated" if calibrated else "match"
    return "erratum" if erratum else "differs"
