"""Sensors at nodes, against timed events."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from wqlab._base import _checks
from wqlab._base._checks import Labels
from wqlab._base._display import Displayed, cell_text
from wqlab._base._errors import InputError
from wqlab._base._estimate import quality, relative_gap
from wqlab.optimizers.highs import Deadline
from wqlab.optimizers.selection import Search, Selection
from wqlab.optimizers.tolerance import is_proven, unitless
from wqlab.sensors._nodes.impacts import Impacts, Score, evaluate
from wqlab.sensors._nodes.problem import NodeProblem, solve_mean
from wqlab.sensors._nodes.tail_risk import solve_tail
from wqlab.sensors._nodes.worst_case import solve_worst_case
from wqlab.sensors._selection import checked_selection

_STATISTICS = {"mean": "Mean", "worst": "Worst case", "cvar": "CVaR", "coverage": "Coverage"}


@dataclass(frozen=True, repr=False, eq=False)
class NodePlan(Displayed):
    """The nodes that get `sensors`. No design does better than `bound`, which for coverage is an upper one."""

    sensors: tuple[str, ...]
    objective: float
    bound: float
    proven: bool
    statistic: str
    cost: float
    score: Score
    impacts: Impacts

    @property
    def gap(self) -> float:
        """How much better than `objective` the optimum could be, as a share of it."""
        return relative_gap(self.objective, self.bound)

    @property
    def unprotected(self) -> tuple[str, ...]:
        """The nodes at which at least half of the events go undetected. Empty for impacts from another program."""
        sources, table = self.impacts.source_nodes, self.score.table
        if sources is None:
            return ()
        missed, total = (np.bincount(sources, weights) for weights in (table.weight * ~table.detected, table.weight))
        return tuple(
            self.impacts.sites[i] for i in np.flatnonzero((missed > 0) & (2 * missed >= total - 1e-12)).tolist()
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The map, with the sensors and the unprotected nodes. Without a network, the distribution of impacts."""
        if self.impacts.network is None:
            return self.score.plot(self.impacts.plot(ax), label="With the sensors")
        return self.impacts.network.draw(
            ax, marked_nodes=self.sensors, flagged_nodes=self.unprotected, flagged_as="Unprotected"
        )

    def _summary(self) -> tuple[str, None]:
        return (
            f"Sensors at nodes: {', '.join(self.sensors) or 'none'}.\n"
            f"{_STATISTICS[self.statistic]} {cell_text(self.objective)}, "
            f"{quality(self.proven, self.gap)}.\n{self.score}"
        ), None


def place_at_nodes(
    impacts: Impacts,
    max_sensors: int | None = None,
    *,
    statistic: str = "mean",
    budget: float | None = None,
    prices: Any = 1,
    fixed: Labels = (),
    excluded: Labels = (),
    tail: float = 0.05,
    within: float | None = None,
    time_limit_s: float | None = 60,
) -> NodePlan:
    """The best sensors, up to `max_sensors` of them, or up to a `budget` at the given `prices`, or both.

    `statistic` is the `"mean"` impact, the `"worst"`, the `"cvar"` (the mean of the worst `tail` of the events), or
    `"coverage"`: the share of events detected, counting only impacts up to `within` if that is given.
    `fixed` sensors count towards both limits; a mapping of prices may leave them out, to make them free.

    Greedy search with swaps gives a first design, and HiGHS then proves the optimum, or a bound at `time_limit_s`.

    >>> from wqlab.sensors import example_network, simulate_events
    >>> impacts = simulate_events(example_network("Net3"), horizon_h=48).impacts("time")
    >>> place_at_nodes(impacts, max_sensors=3).proven
    True
    """
    deadline = Deadline.after(time_limit_s)
    if not isinstance(impacts, Impacts):
        raise InputError("place_at_nodes needs impacts, from events.impacts(...) or read_impacts(...).")
    _checks.choice("statistic", statistic, _STATISTICS)
    tail = _checks.number("tail", tail, above=0, most=1)
    if max_sensors is None and budget is None:
        raise InputError("Give max_sensors, or a budget with prices.")
    if within is not None and statistic != "coverage":
        raise InputError("within applies only to statistic='coverage'.")
    selection = checked_selection(
        impacts.sites, "site", len(impacts.sites) if max_sensors is None else max_sensors, prices, fixed, excluded
    )
    priced = selection
    if budget is None:
        selection = replace(selection, prices=0 * selection.prices)
    else:
        selection = selection.within(_checks.number("budget", budget, least=0))
        if not selection.allows(selection.fixed):
            cost = selection.price(selection.fixed)
            raise InputError(f"The fixed sensors cost {cost:.15g}, which is over the budget of {budget:.15g}.")

    if statistic == "coverage":
        late = impacts.entry_value > (np.inf if within is None else _checks.number("within", within))
        uncovered = replace(impacts, missed=np.ones(len(impacts.events)), entry_value=1.0 * late)
        search = _search(uncovered, selection, "mean", tail, deadline)
        objective, bound = 1 - search.objective, 1 - search.bound
    elif impacts.is_detected_only:
        raise InputError(
            "These impacts cannot be minimised: a missed event costs 0, as in files that count detected events only, "
            "so no sensor at all would be best. Use impacts that charge for a missed event, or statistic='coverage'."
        )
    else:
        search = _search(impacts, selection, statistic, tail, deadline)
        objective, bound = search.objective, search.bound
    sensors = tuple(impacts.sites[i] for i in sorted(search.chosen))
    proven, score = is_proven(search.objective, search.bound), evaluate(impacts, sensors, tail=tail)
    return NodePlan(sensors, objective, bound, proven, statistic, priced.price(search.chosen), score, impacts)


def _search(impacts: Impacts, selection: Selection, statistic: str, tail: float, deadline: Deadline) -> Search:
    """Solved in the impacts' own unit, and scored again in the user's."""
    unit = max(abs(impacts.missed).max(), abs(impacts.entry_value).max(initial=0)) or 1
    own = replace(impacts, missed=unitless(impacts.missed, unit), entry_value=unitless(impacts.entry_value, unit))
    own = replace(own, weights=unitless(impacts.weights, 1))
    solve, share = {"mean": (solve_mean, 1), "cvar": (solve_tail, tail), "worst": (solve_worst_case, 0.02)}[statistic]
    search = solve(NodeProblem(own, selection, share), deadline)
    objective = getattr(evaluate(impacts, [impacts.sites[i] for i in search.chosen], tail=tail), statistic)
    return Search(search.chosen, objective, objective - float(unit * (search.objective - search.bound)))
