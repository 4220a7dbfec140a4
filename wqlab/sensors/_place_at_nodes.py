"""Sensors at nodes, against timed events."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from wqlab import _checks
from wqlab._checks import Labels
from wqlab._display import Displayed, cell_text
from wqlab._errors import InputError
from wqlab._estimate import quality, relative_gap
from wqlab.optimizers.highs import Deadline
from wqlab.sensors._impacts import Impacts, Score, evaluate
from wqlab.sensors._node_problem import NodeProblem, solve_mean
from wqlab.sensors._selection import checked_selection
from wqlab.sensors._tail_risk import solve_tail
from wqlab.sensors._worst_case import solve_worst_case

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
        sources, table = self.impacts._sources, self.score.table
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
        return self.impacts.network._draw(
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
    prices = selection.prices
    if budget is None:
        selection = replace(selection, prices=0 * prices)
    else:
        selection = replace(selection, budget=_checks.number("budget", budget, least=0) * (1 + 1e-12))
        if not selection.allows(selection.fixed):
            raise InputError(
                f"The fixed sensors cost {prices[selection.fixed].sum():g}, which is over the budget of {budget:g}."
            )

    if statistic == "coverage":
        late = (
            np.zeros(len(impacts._value))
            if within is None
            else 1.0 * (impacts._value > _checks.number("within", within))
        )
        search = solve_mean(
            NodeProblem(replace(impacts, missed=np.ones(len(impacts.events)), _value=late), selection, 1), deadline
        )
    elif statistic == "worst":
        search = solve_worst_case(NodeProblem(impacts, selection, 0.02), deadline)
    elif statistic == "cvar":
        search = solve_tail(NodeProblem(impacts, selection, tail), deadline)
    else:
        search = solve_mean(NodeProblem(impacts, selection, 1), deadline)
    sensors = tuple(impacts.sites[i] for i in sorted(search.chosen))
    objective, bound = (1 - value if statistic == "coverage" else value for value in (search.objective, search.bound))
    proven = search.objective - search.bound <= 1e-6 * (1 if statistic == "coverage" else abs(search.objective)) + 1e-12
    return NodePlan(
        sensors,
        objective,
        bound,
        bool(proven),
        statistic,
        float(prices[search.chosen].sum()),
        evaluate(impacts, sensors, tail=tail),
        impacts,
    )
