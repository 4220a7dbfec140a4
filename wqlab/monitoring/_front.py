"""The trade-off between detecting spills often and detecting them soon."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._base import _checks
from wqlab._base._checks import Labels, Seed
from wqlab._base._display import Displayed
from wqlab._base._errors import InputError, warn
from wqlab._drawing import _style
from wqlab.monitoring import _enumerate, _tree
from wqlab.monitoring._objective import Choice, Objective, Point, Times, build_objective
from wqlab.monitoring._swarm import swarm_front
from wqlab.optimizers.highs import Deadline
from wqlab.optimizers.pareto import hypervolume

_FINEST_WEIGHT = {False: 1e-9, True: 2e-6}  # that a search tells from zero, by whether it is the MILP


@dataclass(frozen=True, repr=False, eq=False)
class Front(Displayed):
    """The designs that no other beats on both counts, by falling probability.

    `table` has a row for each design, ties included: `sites`, `mean_time_min`, `probability`.
    `points` has a row for each point: the same columns for its first design, how many `designs` are listed,
    whether those are `all_ties`, and whether it is `proven` that no design dominates it.
    `particles` holds MOPSO's final swarm in the shape of `table`, and is empty for the exact methods.
    """

    table: pd.DataFrame
    points: pd.DataFrame
    particles: pd.DataFrame
    method: str
    proven: bool
    """Whether this is the whole exact front."""

    def hypervolume(self, *, reference_min: float) -> float:
        """The share of the box from (0 min, certainty) to (`reference_min`, probability 0) that the front dominates."""
        reference_min = _checks.number("reference_min", reference_min, above=0)
        time, probability = self.points.mean_time_min.to_numpy(), self.points.probability.to_numpy()
        return hypervolume(time, -probability, (reference_min, 0)) / reference_min

    def plot(self, ax: Axes | None = None, *, label: str | None = None, name_sites: bool = False) -> Axes:
        """Probability against mean time. Unproven points are hollow."""
        ax = _style.axes(ax)
        points = self.points[::-1]
        time, percent = points.mean_time_min, 100 * points.probability
        if len(self.particles):
            swarm = self.particles
            ax.scatter(swarm.mean_time_min, 100 * swarm.probability, s=10, color=_style.PALE, label="Particles")
        (line,) = ax.step(time, percent, where="post", linewidth=1, label=label and _style.literal(label))
        faces = [line.get_color() if proven else "white" for proven in points.proven]
        ax.scatter(time, percent, s=28 if len(points) < 30 else 10, c=faces, edgecolors=line.get_color(), zorder=3)
        if name_sites and len(points) <= 12:
            for sites, x, y in zip(points.sites, time, percent, strict=True):
                ax.annotate(_style.literal(", ".join(sites)), (x, y), (5, 3), textcoords="offset points", fontsize=8)
            ax.margins(x=0.14)
        ax.set(xlabel="Mean detection time, min", ylabel="Detection probability, %", ylim=(0, 108))
        if label:
            ax.legend(loc="lower right")
        return ax

    def _summary(self) -> tuple[str, pd.DataFrame]:
        quality = (
            "proven exact" if self.proven else f"{(~self.points.proven).sum()} of them unproven; it may lack others"
        )
        return f"A front of {len(self.points)} points by {self.method}, {quality}.", self.points


def pareto_front(
    times: Times,
    stations: int = 3,
    *,
    method: str = "exact",
    fixed: Labels = (),
    excluded: Labels = (),
    weights: Any = None,
    penalty_min: float | None = None,
    regime_weights: Any = None,
    rule: str = "expected",
    time_limit_s: float | None = 60,
    max_ties: int | None = None,
    particles: int = 100,
    iterations: int = 200,
    rng: Seed = None,
) -> Front:
    """Every best trade-off between detection probability and mean detection time, for a number of stations.

    `times` holds minutes, spill by site, with inf for never. For several flow regimes give a list or a dict of
    such tables, or one with rows labelled `(regime, spill)`, and their `regime_weights` (equal by default).
    `rule="expected"` averages over the regimes. `rule="paper"` counts only spills detected in every regime.

    `fixed` stations exist already and count towards `stations`; `excluded` sites are ruled out. `weights` are the
    spills' relative likelihoods. The mean covers detected spills only, unless a missed one costs `penalty_min`.

    `method="exact"` enumerates when that is quick, uses dynamic programming on a river that only merges, and
    otherwise a MILP, which `method="milp"` forces. At `time_limit_s` it returns its best, and says which points are
    unproven. Each point lists up to `max_ties` designs: by default 1,000 when enumerating, and otherwise 5.
    `method="mopso"` is the paper's swarm of `particles`, run for `iterations`.

    >>> times = pd.DataFrame({"weir": [0, np.inf], "mouth": [90, 30]}, index=["mill", "farm"])
    >>> pareto_front(times, stations=1).table
          sites  mean_time_min  probability
    0  (mouth,)           60.0          1.0
    1   (weir,)            0.0          0.5
    """
    _checks.choice("method", method, ("exact", "milp", "mopso"))
    deadline = Deadline.after(time_limit_s)
    objective = build_objective(times, weights, regime_weights, rule, penalty_min)
    choice = _choice(objective.sites, stations, fixed, excluded)
    small = _enumerate.is_small(objective, choice)
    ties = _checks.count("max_ties", (1000 if small and method != "milp" else 5) if max_ties is None else max_ties)
    swarm: Any = []
    if method == "mopso" and choice.extra:
        sizes = _checks.count("particles", particles, most=100_000), _checks.count("iterations", iterations)
        points, swarm = swarm_front(objective.unitless(), choice, ties, *sizes, _checks.generator(rng))
        used, proven = "MOPSO", False
    else:
        used, points, proven = _exact(objective.unitless(), choice, ties, deadline, method == "milp", small)
    if not points:
        warn("No design detects any spill, so the front is empty. Check the threshold and the excluded sites.")
    if used != "MOPSO" and objective.weights.min() < (finest := _FINEST_WEIGHT[used == "MILP"]):
        warn(f"Some spills weigh under {finest:g} of the whole, so the front is not proven. Give them weights of 0.")
        points, proven = [replace(point, proven=False) for point in points], False
    elif not proven and used != "MOPSO":
        warn("The front was not proven exact within time_limit_s. `front.points` says which points are unproven.")
    firsts = _table(objective, [point.designs[0] for point in points]).assign(
        designs=[len(point.designs) for point in points],
        all_ties=np.array([point.all_ties for point in points], dtype=bool),
        proven=np.array([point.proven for point in points], dtype=bool),
    )
    table = _table(objective, [design for point in points for design in point.designs])
    table["mean_time_min"] = np.repeat(
        firsts.mean_time_min.to_numpy(), firsts.designs.to_numpy(int)
    )  # ties agree to the last bit
    return Front(table, firsts, _table(objective, swarm), used, proven)


def evaluate(
    times: Times,
    sites: Labels,
    *,
    weights: Any = None,
    penalty_min: float | None = None,
    regime_weights: Any = None,
    rule: str = "expected",
) -> pd.Series:
    """The `mean_time_min` and `probability` of one design. The options are those of `pareto_front`."""
    objective = build_objective(times, weights, regime_weights, rule, penalty_min)
    if not (design := _checks.positions("sites", sites, objective.sites, "site")):
        raise InputError("sites is empty. Name at least one station.")
    return _table(objective, [design]).drop(columns="sites").iloc[0].rename(None)


def _choice(sites: list[str], stations: int, fixed: Labels, excluded: Labels) -> Choice:
    must, may = _checks.fixed_and_excluded(fixed, excluded, sites, "site")
    stations = _checks.count("stations", stations)
    if stations > len(must) + len(may):
        raise InputError(f"There are more stations ({stations}) than sites to put them at ({len(must) + len(may)}).")
    if stations < len(must):
        raise InputError(f"stations is {stations}, but it includes the {len(must)} fixed ones. Raise it.")
    return Choice(must, may, stations - len(must))


def _exact(
    objective: Objective, choice: Choice, ties: int, deadline: Deadline, force_milp: bool, small: bool
) -> tuple[str, list[Point], bool]:
    if small and not force_milp:
        points = _enumerate.enumerate_front(objective, choice, ties, deadline)
        return "enumeration", points, all(point.proven for point in points)
    if not force_milp and (below := _tree.downstream_sites(objective)) is not None:
        with suppress(_tree.TooLargeError):
            return ("dynamic programming", _tree.tree_front(objective, choice, below, ties, deadline.share(0.8)), True)
    from wqlab.monitoring._milp import milp_front  # Pyomo is slow to import

    return "MILP", *milp_front(objective, choice, ties, deadline)


def _table(objective: Objective, designs: Iterable[Iterable[int]]) -> pd.DataFrame:
    chosen = [sorted(design) for design in designs]
    if not chosen:
        return pd.DataFrame(columns=["sites", "mean_time_min", "probability"], dtype=float)
    probability, mean_time = objective.score(chosen)
    return pd.DataFrame(
        {
            "sites": [tuple(objective.sites[j] for j in design) for design in chosen],
            "mean_time_min": np.where(probability > 0, mean_time, objective.penalty_min or np.nan),
            "probability": probability,
        }
    )
