"""The best schedule for the river's best estimate."""

from dataclasses import replace

import numpy as np

from wqlab.dilution._search.descent import (
    evolve,
    refine,
    savable,
    shut,
    tightened,
    towards,
    without_waste,
)
from wqlab.dilution._search.space import Search
from wqlab.optimizers.deadline import Deadline


def best_point(
    search: Search, rng: np.random.Generator, deadline: Deadline, safe: np.ndarray | None = None
) -> np.ndarray:
    """Find the valleys on coarse cells, and the floor of the best on fine ones. For limits, `safe` keeps them.

    The valleys differ mostly in which gate does the work. So each gate is tried alone, as well as all together.
    """
    coarse = search.coarse
    start = search.guesses[0] if safe is None else tightened(coarse, safe)
    starts = [evolve(coarse, rng, deadline.share(0.3), start), *([] if safe is None else [start])]
    dams = [search.case.dams[name] for name in search.windows]
    one_stair = np.array([dam.hourly_change_m3_s / dam.full_m3_s for dam in dams])
    if (
        one_stair.min() < 1
    ):  # a second stair takes two more hours of water, and no slope leads down from there
        starts.append(
            evolve(
                coarse, rng, deadline.share(0.3), start, effort=2, highest=np.minimum(one_stair, 1)
            )
        )
    if len(search.windows) > 1:
        singles = [
            replace(coarse, windows={name: window}) for name, window in search.windows.items()
        ]
        alone = np.array(
            [evolve(one, rng, deadline.share(0.1), one.guesses[0], effort=0.5) for one in singles]
        )
        # A shut gate keeps the hours that suit it, so that a descent can tell whether to open it.
        starts += [shut(alone, search, np.arange(len(alone)) != gate) for gate in range(len(alone))]
    found = [without_waste(coarse, refine(coarse, own, deadline.share(0.2), 30)) for own in starts]
    merits = list(map(coarse.merit, found))
    first, *others = sorted(range(len(found)), key=merits.__getitem__)
    rivals = [
        k
        for k in others
        if merits[k] < (merits[first][0], 1.04 * merits[first][1])
        and abs(found[k] - found[first])[2::3].max() > 0.2
    ]
    return min(
        (polished(search, found[k], deadline, safe) for k in [first, *rivals[:1]]), key=search.merit
    )


def polished(
    search: Search, u: np.ndarray, deadline: Deadline, safe: np.ndarray | None
) -> np.ndarray:
    """Only the gates that are open are moved."""
    points = u.reshape(-1, 2 + search.steps).copy()
    if (is_open := points[:, 2:].any(axis=1) & (points[:, 0] != points[:, 1])).any():
        few = replace(
            search,
            windows={
                name: w
                for (name, w), used in zip(search.windows.items(), is_open, strict=True)
                if used
            },
        )
        own, cost = points[is_open].ravel(), np.inf
        for _ in range(3):  # at a kink SLSQP may stop short, and starting afresh frees it
            own, before = refine(few, own, deadline, 80 if search.steps > 1 else 20), cost
            if (cost := few.merit(own)[1]) > 0.998 * before or search.steps > 1:
                break
        points[is_open] = own.reshape(is_open.sum(), -1)
    u = search.allowed(points.ravel())
    return search.allowed(
        without_waste(search, towards(search, u, shut(u, search) if safe is None else safe))
    )


def nominal_point(
    search: Search, steps: int, rng: np.random.Generator, deadline: Deadline
) -> tuple[Search, np.ndarray | None]:
    safe = None
    if search.goal.objective == "limits":
        search, safe = savable(search, rng, deadline.share(0.3))
        if safe is None:
            return search, None
    u = best_point(search, rng, deadline, safe)
    if steps == 1:
        return search, u
    stepped, start = search.with_steps(u, steps)
    return stepped, min(
        start,
        polished(stepped, start, deadline, None if safe is None else start),
        key=stepped.merit,
    )
