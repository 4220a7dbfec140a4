"""The choice of one technology for each source, over sampled scenarios.

The river's response is linear in the levels of treatment. In scenario s, point j passes by

    margin[s, j] = sum over pollutants p and sources i of effect[s, j, p, i] level[p, i] - required[s, j]

and a scenario complies if none of its margins is negative.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab._core._result import Result
from wqlab._io import labelled
from wqlab.allocation._inputs.arrays import by_pollutant, finite_array
from wqlab.allocation._inputs.tables import Tables
from wqlab.allocation._model.scenarios import Places, Scenarios
from wqlab.allocation._model.standard import Standard
from wqlab.allocation._model.technologies import Technologies

MAX_COEFFICIENTS = 100_000_000  # scenarios times points times sources
_FIRST_PLANS = 8  # whose worst places stand for a basin's points, until a search finds others
_ROUNDING = (
    1e-13  # a point that fails by this share of its terms has passed: 0.1 + 0.2 does reach 0.3
)


@dataclass(frozen=True, repr=False, eq=False)
class Response:
    """How the river answers to treatment.

    Attributes
    ----------
    effect : ndarray
        [scenario, point, pollutant, source]: what removing a whole load adds to the margin.
    eased_required : ndarray
        [scenario, point]: `Problem.required`, less an allowance for rounding. Plans are judged by it.
    drawn : Scenarios or None
        The states of the river, unless the problem was made from arrays.
    standard : Standard or None
        What the river must meet in them.
    """

    effect: np.ndarray
    eased_required: np.ndarray
    scenarios: Scenarios | None
    standard: Standard | None

    @classmethod
    def of(
        cls,
        effect: np.ndarray,
        required: np.ndarray,
        offered: Technologies,
        drawn: Scenarios | None = None,
        standard: Standard | None = None,
    ) -> "Response":
        terms = np.einsum("sjpi,pi->sj", abs(effect), abs(offered.levels).max(axis=2)) + abs(
            required
        )
        return cls(effect, required - _ROUNDING * terms, drawn, standard)

    @property
    def is_everywhere(self) -> bool:
        """Whether the standard holds along the whole river, and not only at its monitoring points."""
        return self.scenarios is not None and not len(self.scenarios.network.points)

    def margins(self, levels: np.ndarray, required: np.ndarray) -> np.ndarray:
        """Return by how much each scenario's worst point passes. `levels` is [pollutant, source]."""
        if self.is_everywhere and self.standard and self.scenarios:
            return self.standard.margins(self.scenarios, levels)
        gains = self.effect.reshape(required.size, -1) @ levels.ravel()
        return (gains.reshape(required.shape) - required).min(axis=1)


@dataclass(frozen=True, repr=False, eq=False)
class Problem(Result):
    """From `Basin.problem` or `from_arrays`. A scenario complies when `impact @ levels >= required` everywhere.

    If a basin has no points, those here are only each scenario's worst places under a few plans. `margins` looks
    along the whole river, and the searches add the places that they need.

    Attributes
    ----------
    required : ndarray
        [scenario, point]: the gain that meets the standard.
    sources : tuple of str
        The names of the sources, in the order of a plan's levels.
    basin : Basin or None
        None for a problem made from arrays. Later edits to the basin do not change the problem.
    """

    required: np.ndarray
    sources: tuple[str, ...]
    basin: Tables | None
    offered: Technologies
    response: Response

    @classmethod
    def from_arrays(
        cls,
        *,
        impact: Any,
        required: Any,
        levels: Any,
        costs: Any,
        sources: Sequence[str] | None = None,
    ) -> "Problem":
        """Impact coefficients from any model.

        `impact` is [scenario, point, source], and `required` is [scenario, point]. `costs` is [source, technology];
        its rows may differ in length. `levels` is [technology], or has the shape of `costs`.

        For several pollutants, `impact` is [scenario, pollutant, point, source] and `required` likewise. If a
        technology removes them unequally, `levels` is a list with an array shaped like `costs` for each pollutant.

        >>> costs = [[0, 1, 3], [0, 2, 5]]
        >>> problem = Problem.from_arrays(impact=[[[2, 1]]], required=[[1.5]], levels=[0, 0.5, 1], costs=costs)
        >>> problem.margins([0.5, 1]).tolist()
        [0.5]
        """
        gains = finite_array("impact", impact)
        needed = finite_array("required", required)
        if gains.ndim not in (3, 4) or not gains.size or needed.shape != gains.shape[:-1]:
            raise InputError(
                f"impact must be [scenario, point, source] and required [scenario, point], not {gains.shape} and "
                f"{needed.shape}."
            )
        if gains.size > MAX_COEFFICIENTS:
            raise InputError(
                f"impact has {gains.size:,} coefficients, and the limit is {MAX_COEFFICIENTS:,}."
            )

        count = gains.shape[-1]
        offered = Technologies.from_rows(levels, costs, count)
        kinds = len(offered.levels)
        if kinds > 1 and (gains.ndim != 4 or kinds != gains.shape[1]):
            raise InputError(
                f"levels has {kinds} pollutants, so impact must be [scenario, {kinds}, point, source]."
            )
        names = tuple(map(str, range(1, count + 1) if sources is None else sources))
        if not len(names) == len(set(names)) == count:
            raise InputError(f"sources must be {count} different names.")

        # The pollutants' points are laid end to end, and each answers to its own pollutant alone.
        needed = needed.reshape(len(gains), -1)
        answers_to = np.repeat(np.eye(kinds), needed.shape[1] // kinds, axis=0)
        effect = gains.reshape(len(gains), -1, 1, count) * answers_to[:, :, None]
        return cls(needed, names, None, offered, Response.of(effect, needed, offered))

    @property
    def impact(self) -> np.ndarray:
        """[scenario, point, source]: the gain from removing all of a source's pollutants."""
        effect = self.response.effect
        return effect[:, :, 0] if effect.shape[2] == 1 else effect.sum(axis=2)

    @property
    def standard_mg_l(self) -> float | None:
        return self.response.standard.oxygen_mg_l if self.response.standard else None

    @property
    def cost_range(self) -> tuple[float, float]:
        """The cheapest and the dearest plan."""
        return self.offered.cost_range

    def margins(self, levels: Any) -> np.ndarray:
        """In each scenario, by how much the worst point passes. `levels` is one for all sources, or one for each."""
        return self.response.margins(self.offered.levels_of(choice_of(self, levels)), self.required)

    def _summary(self) -> tuple[str, None]:
        scenario_count, point_count = self.required.shape
        if self.response.scenarios:
            point_count = len(self.response.scenarios.network.points)
        where = "the whole river" if self.response.is_everywhere else f"{point_count} points"
        cheapest, costliest = self.cost_range
        text = (
            f"{len(self.sources)} sources, {where} and {scenario_count:,} scenarios: "
            f"{self.offered.plan_count:.3g} plans, costing {cheapest:.4g} to {costliest:.4g}."
        )
        standard = self.response.standard
        if standard:
            ammonia = (
                f", and {standard.ammonia_mg_l:g} mg/L of ammonia" if standard.ammonia_mg_l else ""
            )
            text += f" The standard is {standard.oxygen_mg_l:g} mg/L of oxygen{ammonia}."
        return text, None


def judged_margins(problem: Problem, choice: np.ndarray) -> np.ndarray:
    """Return the margins with rounding forgiven. A scenario complies exactly if its own is 0 or more."""
    return problem.response.margins(
        problem.offered.levels_of(choice), problem.response.eased_required
    )


def choice_of(problem: Problem, levels: Any) -> np.ndarray:
    """Return the cheapest technology that has each source's level."""
    rows = [
        labelled.per_label("levels", row, problem.sources, "source") for row in by_pollutant(levels)
    ]
    wanted = np.array(rows)
    offered = problem.offered.levels
    if len(wanted) not in (1, len(offered)):
        raise InputError(f"levels has {len(wanted)} rows, but there are {len(offered)} pollutants.")
    if problem.basin:
        offered = offered[: len(wanted)]  # one row is a basin's BOD alone

    is_wanted = np.isclose(offered, wanted[:, :, None], atol=1e-9 * abs(offered).max())
    prices = np.where(is_wanted.all(axis=0), problem.offered.costs, np.inf)
    is_lacking = np.isinf(prices).all(axis=1)
    if is_lacking.any():
        source = int(is_lacking.argmax())
        asked = _levels_in_words(wanted[:, source])
        available = ", ".join(map(_levels_in_words, np.unique(offered[:, source].T, axis=0)))
        raise InputError(
            f"{problem.sources[source]} has no technology of level {asked}. It has {available}."
        )
    return prices.argmin(axis=1)


def sampled_problem(
    basin: Tables,
    offered: Technologies,
    standard: Standard,
    scenarios: int,
    rng: np.random.Generator,
) -> Problem:
    """Return a basin's problem on so many random scenarios."""
    point_count = len(basin.points) * (2 if standard.ammonia_mg_l else 1)
    maximum = MAX_COEFFICIENTS // ((point_count or _FIRST_PLANS) * offered.levels[:, :, 0].size)
    drawn = Scenarios.draw(basin, _checks.count("scenarios", scenarios, maximum=maximum), rng)
    return problem_on(drawn, offered, standard)


def problem_on(drawn: Scenarios, offered: Technologies, standard: Standard) -> Problem:
    """Return a basin's problem on these scenarios."""
    if len(drawn.network.points):
        return _problem_at(standard.points(drawn.network), drawn, offered, standard)

    # From the least removal to the most, and then plans that favour some sources over others.
    lowest = offered.levels.min(axis=2)
    span = np.ptp(offered.levels, axis=2)
    golden_turns = np.arange(1, lowest.size + 1).reshape(lowest.shape) * (5**0.5 - 1) / 2
    shares = [0, 0.5, 0.8, 1, *(golden_turns * k % 1 for k in range(1, _FIRST_PLANS - 3))]

    limits = standard.limits(drawn.network)
    worst_places = [drawn.worst(lowest + share * span, limits)[1] for share in shares]
    places = Places._make(map(np.hstack, zip(*worst_places, strict=True)))
    return _problem_at(places, drawn, offered, standard)


def redrawn(problem: Problem, scenarios: int, rng: np.random.Generator) -> Problem:
    """Return the same problem on new scenarios."""
    response = problem.response
    if response.scenarios is None or response.standard is None:
        raise InputError(
            "A problem made from arrays cannot draw new scenarios. Make another, and use `evaluate`."
        )
    return sampled_problem(
        response.scenarios.basin, problem.offered, response.standard, scenarios, rng
    )


def at_worst(problem: Problem, choice: np.ndarray, scenarios: np.ndarray) -> Problem:
    """Return these scenarios of a basin, each with one point: where this plan does worst."""
    standard = problem.response.standard
    assert problem.response.scenarios and standard
    drawn = problem.response.scenarios[scenarios]
    _, places = drawn.worst(problem.offered.levels_of(choice), standard.limits(drawn.network))
    return _problem_at(places, drawn, problem.offered, standard)


def with_points_of(problem: Problem, other: Problem) -> Problem:
    """Return the problem with the points of another too, which has the same scenarios."""
    response = replace(
        problem.response,
        effect=np.hstack([problem.response.effect, other.response.effect]),
        eased_required=np.hstack([problem.response.eased_required, other.response.eased_required]),
    )
    return replace(
        problem, required=np.hstack([problem.required, other.required]), response=response
    )


def _problem_at(
    places: Places, drawn: Scenarios, offered: Technologies, standard: Standard
) -> Problem:
    no_removal = np.zeros(offered.levels.shape[:2])
    required = -drawn.margins_at(no_removal, places, standard.limits(drawn.network))
    response = Response.of(drawn.effects(places), required, offered, drawn, standard)
    sources = tuple(map(str, drawn.basin.dischargers.discharger))
    return Problem(required, sources, drawn.basin, offered, response)


def _levels_in_words(levels: np.ndarray) -> str:
    return " and ".join(f"{level:g}" for level in levels)
