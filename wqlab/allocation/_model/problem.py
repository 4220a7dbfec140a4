"""The choice of one technology for each source, over sampled scenarios.

The river's response is linear in the levels of treatment. In scenario s, point j passes by

    margin[s, j] = Σ_p Σ_i impact[s, j, p, i] level[p, i] − required[s, j]

for pollutants p and sources i. A scenario *complies* if none of its margins is negative. The
`impact` are the impact coefficients of Hägglöf (1996), section 2.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wqlab._core._errors import InputError
from wqlab._core._result import Result
from wqlab._core._text import counted
from wqlab.allocation._inputs.arrays import LevelsLike, finite_array, level_rows
from wqlab.allocation._inputs.tables import BasinTables
from wqlab.allocation._model.scenarios import Scenarios
from wqlab.allocation._model.standard import Standard
from wqlab.allocation._model.technologies import Technologies

MAX_COEFFICIENTS = 100_000_000  # scenarios × points × pollutants × sources

# A point that fails by this share of its terms has passed, so that 0.1 + 0.7 does reach 0.8.
_ROUNDING = 1e-13
_SAME_LEVEL = 1e-9  # of the highest level


@dataclass(frozen=True, repr=False, eq=False)
class LinearResponse:
    """How the river responds to treatment.

    Attributes
    ----------
    impact : ndarray
        [scenario, point, pollutant, source]: what removing a whole load adds to the margin.
    eased_required : ndarray
        [scenario, point]: `Problem.required`, less an allowance for rounding. Plans are judged
        against it.
    scenarios : Scenarios or None
        The states of the river, unless the problem was made from arrays.
    standard : Standard or None
        What the river must meet in them.
    """

    impact: np.ndarray
    eased_required: np.ndarray
    scenarios: Scenarios | None
    standard: Standard | None

    @classmethod
    def of(
        cls,
        impact: np.ndarray,
        required: np.ndarray,
        offered: Technologies,
        scenarios: Scenarios | None = None,
        standard: Standard | None = None,
    ) -> "LinearResponse":
        """Return the response, with an allowance for rounding that suits each point's terms."""
        largest_levels = abs(offered.levels).max(axis=2)
        largest_gains = abs(impact).reshape(required.size, -1) @ largest_levels.ravel()
        sum_of_terms = largest_gains.reshape(required.shape) + abs(required)
        return cls(impact, required - _ROUNDING * sum_of_terms, scenarios, standard)

    @property
    def holds_everywhere(self) -> bool:
        """Whether the standard holds along the whole river, and not only at monitoring points."""
        return self.scenarios is not None and not self.scenarios.network.has_points

    def margins(self, levels: np.ndarray, required: np.ndarray) -> np.ndarray:
        """Return each scenario's smallest margin. `levels` is [pollutant, source]."""
        if self.holds_everywhere and self.standard and self.scenarios:
            return self.standard.margins(self.scenarios, levels)

        gains = self.impact.reshape(required.size, -1) @ levels.ravel()
        return (gains.reshape(required.shape) - required).min(axis=1)


@dataclass(frozen=True, repr=False, eq=False)
class Problem(Result):
    """The choice of a technology for each source, and the scenarios on which plans are judged.

    Get one from `Basin.problem` or `Problem.from_arrays`. A scenario complies when
    `impact @ levels >= required` at every point.

    If a basin has no monitoring points, the points here are only each scenario's worst places under
    a few plans. `margins` then looks along the whole river, and the searches add the places that
    they need.

    Attributes
    ----------
    required : ndarray
        The gain that meets the standard, by scenario and point. For a basin it is in mg/L.
    sources : tuple of str
        The names of the sources, in the order of a plan's levels.
    basin : Basin or None
        None for a problem made from arrays. Later edits to the basin do not change the problem.
    warnings : tuple of str
        The messages that bear on this problem, its basin's among them.
    """

    required: np.ndarray
    sources: tuple[str, ...]
    basin: BasinTables | None
    offered: Technologies
    response: LinearResponse

    @classmethod
    def from_arrays(
        cls,
        *,
        impact: ArrayLike,
        required: ArrayLike,
        levels: ArrayLike,
        costs: ArrayLike,
        sources: Sequence[str] | None = None,
    ) -> "Problem":
        """Make a problem from the impact coefficients of any linear model.

        Parameters
        ----------
        impact : array_like
            What a level of 1 at each source gains at each point, as `[scenario, point, source]`.
            For several pollutants it is `[scenario, pollutant, point, source]`.
        required : array_like
            The gain that meets the standard, in the unit of `impact`, and with its shape but for
            the last axis.
        levels : array_like
            Each technology's level of treatment, as `[technology]` or with the shape of `costs`.
            If a technology removes several pollutants unequally, give a list with an array shaped
            like `costs` for each pollutant.
        costs : array_like
            The costs as `[source, technology]`, in any unit. The rows may differ in length.
        sources : sequence of str, optional
            The sources' names. By default they are numbered from 1.

        Returns
        -------
        Problem
            A problem with no basin, whose plans therefore have no score on fresh scenarios.

        Raises
        ------
        InputError
            If the shapes disagree, a value is not finite, or a cost is negative.

        Examples
        --------
        >>> from wqlab.allocation import Problem
        >>> problem = Problem.from_arrays(
        ...     impact=[[[2, 1]]],  # one scenario, one point and two sources
        ...     required=[[1.5]],
        ...     levels=[0, 0.5, 1],
        ...     costs=[[0, 1, 3], [0, 2, 5]],
        ... )
        >>> problem.margins([0.5, 1]).tolist()
        [0.5]
        """
        coefficients = finite_array("impact", impact)
        required_gains = finite_array("required", required)
        _check_shapes(coefficients, required_gains)
        scenario_count = len(coefficients)
        source_count = coefficients.shape[-1]

        offered = Technologies.from_rows(levels, costs, source_count)
        pollutants = len(offered.levels)
        if pollutants > 1 and (coefficients.ndim != 4 or pollutants != coefficients.shape[1]):
            raise InputError(
                f"levels has {pollutants} pollutants, "
                f"so impact must be [scenario, {pollutants}, point, source]."
            )

        names = tuple(map(str, range(1, source_count + 1) if sources is None else sources))
        if not len(names) == len(set(names)) == source_count:
            raise InputError(f"sources must be {source_count} different names.")

        # The pollutants' points are laid end to end, and each responds to its pollutant alone.
        required_gains = required_gains.reshape(scenario_count, -1)
        points_per_pollutant = required_gains.shape[1] // pollutants
        responds_to = np.repeat(np.eye(pollutants), points_per_pollutant, axis=0)
        by_point = coefficients.reshape(scenario_count, -1, 1, source_count)
        response = LinearResponse.of(by_point * responds_to[:, :, None], required_gains, offered)
        return cls(required_gains, names, basin=None, offered=offered, response=response)

    @property
    def impact(self) -> np.ndarray:
        """The gain from removing all of a source's pollutants, by scenario, point and source."""
        impact = self.response.impact
        has_one_pollutant = impact.shape[2] == 1
        return impact[:, :, 0] if has_one_pollutant else impact.sum(axis=2)

    @property
    def standard_mg_l(self) -> float | None:
        """The standard for dissolved oxygen, or None for a problem made from arrays."""
        return self.response.standard.oxygen_mg_l if self.response.standard else None

    @property
    def cost_range(self) -> tuple[float, float]:
        """The costs of the cheapest plan and of the most expensive."""
        return self.offered.cost_range

    def margins(self, levels: LevelsLike) -> np.ndarray:
        """Compute by how much a plan meets the standard at each scenario's worst point.

        Parameters
        ----------
        levels : LevelsLike
            Each source's level of treatment, which one of its technologies must have.

        Returns
        -------
        ndarray
            A margin for each scenario, in the unit of `required`. A negative one is a failure.
        """
        return self.response.margins(self.offered.levels_of(choice_of(self, levels)), self.required)

    def _summary(self) -> tuple[str, None]:
        response = self.response
        scenario_count, point_count = self.required.shape
        if response.scenarios:
            point_count = len(response.scenarios.network.point_segments)
        where = "the whole river" if response.holds_everywhere else counted(point_count, "point")

        min_cost, max_cost = self.cost_range
        text = (
            f"{counted(len(self.sources), 'source')}, {where} "
            f"and {counted(scenario_count, 'scenario')}: "
            f"{self.offered.plan_count:.3g} plans, costing {min_cost:.4g} to {max_cost:.4g}."
        )
        if response.standard:
            text += f" The standard is {response.standard.oxygen_mg_l:g} mg/L of oxygen"
            if response.standard.ammonia_mg_l:
                text += f", and {response.standard.ammonia_mg_l:g} mg/L of ammonia"
            text += "."
        return text, None


def compliance_margins(problem: Problem, choice: np.ndarray) -> np.ndarray:
    """Return each scenario's margin with rounding forgiven. It complies if that is 0 or more."""
    levels = problem.offered.levels_of(choice)
    return problem.response.margins(levels, problem.response.eased_required)


def choice_of(problem: Problem, levels: LevelsLike) -> np.ndarray:
    """Return the cheapest technology that has each source's level."""
    wanted = np.array(level_rows(levels, problem.sources, "source"))  # [pollutant, source]
    offered = problem.offered.levels
    if len(wanted) not in (1, len(offered)):
        raise InputError(f"levels has {len(wanted)} rows, but there are {len(offered)} pollutants.")
    if problem.basin:
        offered = offered[: len(wanted)]  # for a basin, one row gives BOD alone

    matches = np.isclose(offered, wanted[:, :, None], atol=_SAME_LEVEL * abs(offered).max())
    matching_costs = np.where(matches.all(axis=0), problem.offered.costs, np.inf)

    has_no_match = np.isinf(matching_costs).all(axis=1)
    if has_no_match.any():
        source = int(has_no_match.argmax())
        asked = _levels_in_words(wanted[:, source])
        available = ", ".join(map(_levels_in_words, np.unique(offered[:, source].T, axis=0)))
        raise InputError(
            f"{problem.sources[source]} has no technology of level {asked}. It has {available}."
        )
    return matching_costs.argmin(axis=1)


def _check_shapes(impact: np.ndarray, required: np.ndarray) -> None:
    if impact.ndim not in (3, 4) or not impact.size or required.shape != impact.shape[:-1]:
        raise InputError(
            "impact must be [scenario, point, source] and required [scenario, point], "
            f"not {impact.shape} and {required.shape}."
        )
    if impact.size > MAX_COEFFICIENTS:
        raise InputError(
            f"impact has {impact.size:,} coefficients, and the limit is {MAX_COEFFICIENTS:,}."
        )


def _levels_in_words(levels: np.ndarray) -> str:
    return " and ".join(f"{level:g}" for level in levels)
