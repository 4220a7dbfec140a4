"""Sensors at nodes, against timed events."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, SeedLike
from wqlab._core._errors import InputError
from wqlab._core._estimate import estimate_mean
from wqlab._core._result import carries_warnings
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.tolerance import is_proven
from wqlab.sensors._inputs.node_options import checked_limits
from wqlab.sensors._model.node_simulation import MAX_SAMPLES
from wqlab.sensors._results.node_designs import NodePlan
from wqlab.sensors._results.node_impacts import Impacts, score_of
from wqlab.sensors._search.node_objective import Aim, CapError, checked_caps, on_sites
from wqlab.sensors._search.node_out_of_sample import fresh_values, nominal


@carries_warnings
def place_at_nodes(
    impacts: Impacts,
    max_sensors: int | None = None,
    *,
    statistic: str = "mean",
    budget: float | None = None,
    prices: Any = 1,
    fixed: LabelsLike = (),
    excluded: LabelsLike = (),
    tail: float = 0.05,
    within: float | None = None,
    detection_probability: Any = 1,
    at_most: Sequence[tuple[Impacts, float]] = (),
    fresh_samples: int | None = None,
    time_limit_s: float | None = 60,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> NodePlan:
    """The best sensors, up to `max_sensors` of them, or up to a `budget` at the given `prices`, or both.

    `statistic` is the `"mean"` impact, the `"worst"`, the `"cvar"` (the mean of the worst `tail` of the events), or
    `"coverage"`: the share of events detected, counting only impacts up to `within` if that is given.
    `fixed` sensors count towards both limits; a mapping of prices may leave them out, to make them free.

    A sensor detects what reaches it with a `detection_probability`: one for all, or one for each site. `at_most` has
    pairs of other impacts and a cap on their mean. For events on sampled demands, the design is then scored on
    `fresh_samples`, by default as many again and at least 10, beside the design for the file's own demands.

    Greedy search with swaps gives a first design, and HiGHS then proves the optimum, or a bound at `time_limit_s`.

    >>> from wqlab.sensors import example_network, simulate_events
    >>> impacts = simulate_events(example_network("Net3"), horizon_h=48).impacts("time")
    >>> place_at_nodes(impacts, max_sensors=3).proven
    True
    """
    deadline = Deadline.after(time_limit_s)
    aim = Aim.of(impacts, statistic, tail, within, detection_probability, excluded)
    selection, priced = checked_limits(impacts.sites, max_sensors, budget, prices, fixed, excluded)
    caps, random = checked_caps(at_most, impacts.sites), _checks.generator(rng)
    usual = max(10, impacts.origin.setup.demand_samples) if impacts.origin else 0
    samples = _checks.fresh_count(
        "fresh_samples", usual if fresh_samples is None else fresh_samples, maximum=MAX_SAMPLES
    )
    if samples and not impacts.origin:
        raise InputError("fresh_samples needs impacts from events with demand_samples.")
    search = aim.search(impacts, selection, caps, deadline)
    is_coverage, names = statistic == "coverage", np.array(impacts.sites, object)
    plan = NodePlan(
        tuple(names[sorted(search.chosen)]),
        1 - search.objective if is_coverage else search.objective,
        1 - search.bound if is_coverage else search.bound,
        is_proven(search.objective, search.bound),
        statistic,
        priced.price(search.chosen),
        score_of(impacts, search.chosen, aim.tail, aim.chances),
        impacts,
        tuple(
            (own.measure, Aim(chances=aim.chances).value(own, search.chosen), most)
            for own, most in caps
        ),
    )
    if not samples:
        return plan
    designs = [search.chosen]
    with suppress(CapError):  # the file's own demands may allow no design within the caps
        own_caps = [(on_sites(nominal(own), impacts.sites), most) for own, most in caps]
        designs.append(
            aim.search(
                nominal(impacts), selection, own_caps, Deadline.after(time_limit_s).share(0.25)
            ).chosen
        )
    ours, *theirs = fresh_values(impacts, aim.value, designs, samples, random, n_jobs)
    if not theirs:
        return replace(plan, fresh=estimate_mean(ours))
    gain = estimate_mean(ours - theirs[0] if is_coverage else theirs[0] - ours)
    return replace(
        plan, fresh=estimate_mean(ours), nominal_sensors=tuple(names[sorted(designs[1])]), gain=gain
    )
