"""The exact front by dynamic programming, for rivers that only merge.

On such a river, each spill passes a run of consecutive sites on its way to the mouth, and the first station among
them detects it. So all that a branch needs to know of the river below is which station is nearest. For each site
and each such station, the table holds the branch's best (stations, probability, total time) triples.

A triple with as many stations, no more probability and no less total time than another can be dropped: whatever
the rest of the river adds, it ends with a lower probability and a higher mean.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from wqlab.monitoring._objective import DIGITS, TIED, Choice, Design, Objective, Point
from wqlab.optimizers.highs import Deadline
from wqlab.optimizers.pareto import non_dominated

_SEA = -1  # below every mouth, and "no station downstream"
_MAX_PAIRS = 3e7
_SAME_PROBABILITY = 2e-12


class TooLargeError(Exception):
    """The tables outgrew the time or the memory."""


@dataclass(frozen=True)
class _Table:
    """Triples, and where they come from: a sum of one row of each part, or the rows of any one part."""

    rows: np.ndarray  # [row, (stations, probability, total time)]
    parts: list["_Table"] = field(default_factory=list)
    is_sum: bool = False
    station: Design = ()

    @cached_property
    def keys(self) -> np.ndarray:
        return _key(self.rows)


def downstream_sites(objective: Objective) -> list[int] | None:
    """The next site down from each site, or None if the times are not those of a merging river."""
    if objective.times.shape[1] > 1:
        return None
    times = objective.times[:, 0]
    spills_seen = np.isfinite(times).sum(axis=1)
    below = [_SEA] * len(times)
    for spill in times.T:
        # Of two sites with the same time, the lower one sees more spills.
        path = np.lexsort((spills_seen, spill))[: np.isfinite(spill).sum()].tolist()
        for site, following in pairwise(path):
            if below[site] not in (_SEA, following):
                return None
            below[site] = following
    return below if len(_from_the_mouth(below)) == len(below) else None


def tree_front(
    objective: Objective, choice: Choice, below: list[int], max_ties: int, deadline: Deadline
) -> list[Point]:
    stations = len(choice.fixed) + choice.extra
    saving = _saving(objective)
    whole = _river_table(objective, choice, below, saving, deadline)
    rows = whole.rows[whole.rows[:, 0] == stations]
    total = rows[:, 2] + saving * rows[:, 1]
    points = []
    for i in objective.front(rows[:, 1].round(DIGITS), objective.mean_time(rows[:, 1], np.maximum(total, 0))):
        found = _designs(whole, rows[i], TIED * (abs(total[i]) + saving * rows[i, 1]))
        designs = [next(found)]
        while len(designs) <= max_ties and not deadline.passed and (tie := next(found, None)):
            designs.append(tie)
        complete = len(designs) <= max_ties and not deadline.passed
        points.append(Point(designs[:max_ties], proven=True, all_ties=complete))
    return points


def _saving(objective: Objective) -> float:
    """The credit for a detection. Any part of the penalty prunes soundly, and a huge one would drown the times."""
    times = objective.times[np.isfinite(objective.times) & (objective.times > 0)]
    return min(objective.penalty_min or 0, 10 * float(np.quantile(times, 0.25, method="lower")) if times.size else 0)


def _from_the_mouth(below: list[int]) -> list[int]:
    """Sites, each after the one below it. Sites on a loop never appear."""
    above: dict[int, list[int]] = {}
    for site, following in enumerate(below):
        above.setdefault(following, []).append(site)
    order = list(above.get(_SEA, []))
    for site in order:
        order += above.get(site, [])
    return order


def _river_table(objective: Objective, choice: Choice, below: list[int], saving: float, deadline: Deadline) -> _Table:
    times, most = objective.times[:, 0], len(choice.fixed) + choice.extra
    seen = np.isfinite(times)
    cost = np.where(seen, times - saving, 0) * objective.weights
    order = _from_the_mouth(below)
    allowed, fixed = {*choice.fixed, *choice.free}, set(choice.fixed)
    lower: dict[int, list[int]] = {_SEA: []}  # the candidates for "nearest station" below each site
    for site in order:
        lower[site] = [below[site]] * (below[site] in allowed) + lower[below[site]]
    rank = np.argsort(order)
    first_site = np.where(seen.any(axis=0), np.where(seen, rank[:, None], -1).argmax(axis=0), _SEA)

    branches: dict[int, list[dict[int, _Table]]] = {}
    for site in reversed(order):
        own = first_site == site
        upstream = branches.pop(site, [])
        watched = {}
        for nearest in [site, *lower[site], _SEA]:
            gain = (
                (seen[nearest, own] @ objective.weights[own], cost[nearest, own].sum()) if nearest != _SEA else (0, 0)
            )
            here = _Table(np.array([[nearest == site, *gain]], dtype=float), station=(site,) * (nearest == site))
            key = nearest if nearest in allowed else _SEA
            watched[nearest] = _sum([here, *(branch[key] for branch in upstream)], most, deadline)
        with_station = [watched.pop(site)] * (site in allowed)
        tables = {nearest: _best(with_station + [table] * (site not in fixed)) for nearest, table in watched.items()}
        branches.setdefault(below[site], []).append(tables)
    return _sum([branch[_SEA] for branch in branches[_SEA]], most, deadline)


def _key(rows: np.ndarray) -> np.ndarray:
    """Orders triples by their stations, then by falling probability. It adds up as they do."""
    return 2 * rows[..., 0] - rows[..., 1]


def _pruned(rows: np.ndarray) -> np.ndarray:
    """The triples worth keeping, sorted by their keys."""
    # Offsetting the costs by the station count prunes every count in one pass.
    rank = np.unique(rows[:, 2], return_inverse=True)[1]
    return rows[non_dominated(_key(rows).round(DIGITS + 2), rank - len(rows) * rows[:, 0])]


def _best(parts: list[_Table]) -> _Table:
    return parts[0] if len(parts) == 1 else _Table(_pruned(np.vstack([part.rows for part in parts])), parts)


def _sum(parts: list[_Table], most: int, deadline: Deadline) -> _Table:
    if len(parts) == 1:
        return parts[0]
    left, right = (_sum(half, most, deadline) for half in (parts[: len(parts) // 2], parts[len(parts) // 2 :]))
    rows = np.empty((0, 3))
    for stations in np.unique(left.rows[:, 0]) if len(left.rows) * len(right.rows) > 1e4 else [None]:
        a = left.rows if stations is None else left.rows[left.rows[:, 0] == stations]
        b = right.rows if stations is None else right.rows[right.rows[:, 0] <= most - stations]
        if deadline.passed or len(a) * len(b) > _MAX_PAIRS:
            raise TooLargeError
        pairs = (a[:, None] + b).reshape(-1, 3)
        rows = _pruned(np.vstack([rows, pairs[pairs[:, 0] <= most]]))
    return _Table(rows, [left, right], is_sum=True)


def _designs(whole: _Table, row: np.ndarray, tolerance: float) -> Iterator[Design]:
    """Every design that gives a row, by a depth-first walk back through the tables."""

    def look_up(table: _Table, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of the wanted triples the table has, and its own values for them."""
        if not len(table.rows):  # a fixed station and the branch's choices can exceed the count
            return np.zeros(len(wanted), dtype=bool), table.rows
        places = table.keys.searchsorted(_key(wanted) - _SAME_PROBABILITY)
        nearest = table.rows[np.minimum(places, len(table.rows) - 1)]
        has = (abs(nearest - wanted) <= (0, _SAME_PROBABILITY, tolerance)).all(axis=1)
        return has, nearest[has]

    stack: list[tuple[Design, list[tuple[_Table, np.ndarray]]]] = [((), [(whole, row)])]
    found = set()
    while stack:
        chosen, pending = stack.pop()
        if not pending:
            if (design := tuple(sorted(chosen))) not in found:
                found.add(design)
                yield design
            continue
        *rest, (table, target) = pending
        if not table.parts or not target[0]:
            stack.append((chosen + table.station, rest))
        elif table.is_sum:
            few, many = sorted(table.parts, key=lambda part: len(part.rows))
            has, others = look_up(many, target - few.rows)
            stack += [(chosen, [*rest, (few, a), (many, b)]) for a, b in zip(few.rows[has], others, strict=True)]
        else:
            for part in table.parts:
                stack += [(chosen, [*rest, (part, own)]) for own in look_up(part, target[None])[1]]
