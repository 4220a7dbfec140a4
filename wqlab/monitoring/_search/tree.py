"""The front by bi-objective dynamic programming on a tree, as for the p-median problem on a tree.

The tree (`site_tree.py`)
    The free sites form a rooted tree, in which the sites that detect any one spill lie on one path
    to the root. The *branch* of site v is v and all sites above it. A spill is *local* to the
    highest site that detects it. So two branches that lie side by side share no spill. "Above"
    means upstream, and the root is an extra place below every site, where no station can stand.

States
    All that a branch needs to know of the stations below it is its *state* a: for each of its
    spills i, the earliest time aᵢ at those stations and the fixed ones, or ∞. On a river that only
    merges, a state stands for the nearest station below. Splits, regimes and deadlines only add
    states (`tree_states.py`), so the answer is exact for any times.

Recurrences (`tree_steps.py` lists them, and `tree_tables.py` computes them)
    A design gives a branch's spills a probability P and a total time T (see `objective.py`).
    Without a penalty, the mean time is T / P.

    F(v, a, k) is the set of non-dominated (P, T), over the designs with k new stations in the
    branch of v, in state a. G(v, a, k) is the same with k stations strictly above v, where a
    includes any station at v. With t(v) the spills' times at v, and c₁ … cₘ the children of v,

        F(v, a, k) = ND[ G(v, a, k) ∪ G(v, min(a, t(v)), k − 1) ]
        G(v, a, k) = g(v, a) + ND[ ∪ F(c₁, a, k₁) ⊕ … ⊕ F(cₘ, a, kₘ) ],   over k₁ + … + kₘ = k
        g(v, a)    = (Σ wᵢ, Σ wᵢ aᵢ),   over the spills i that are local to v and have aᵢ < ∞

    Each child takes only its branch's part of a, and wᵢ is the weight of spill i. ⊕ adds each pair
    of one set to each pair of the other. ND drops a pair if another has no lower P and no higher T.
    That is safe: whatever the rest of the river adds to both, the other ends with no lower
    probability and no higher mean time. The front is among the pairs of G at the root, in the
    state of the fixed stations.

An example
    A mill's spill reaches a weir at once, and the mouth after 90 min. A farm's spill reaches only
    the mouth, after 30 min. Each weighs ½. So the weir is the mouth's child, the mill is local to
    the weir, and the farm is local to the mouth. With one station and none fixed,

        none at the mouth   g(mouth) = (0, 0)     F(weir, mill: ∞, 1)  = {(½, 0)}
        one at the mouth    g(mouth) = (½, 15)    F(weir, mill: 90, 0) = {(½, 45)}

    Adding along each line gives F(mouth, ∞, 1) = {(½, 0), (1, 60)}, which is the front.

The credit
    With a penalty ρ, the mean time is T + ρ (1 − P) = (T − σ P) − (ρ − σ) P + ρ. So for any
    credit σ from 0 to ρ, ND may compare T − σ P in place of T, and then it drops more.
    The tables hold T − σ P.

If the states are too many, as in wide braids and lakes
    Similar states are merged into optimistic ones. The *relaxed* front that results is a bound: no
    design beats it. Its designs are then scored on the true times. A point that its design really
    attains is proven. The other designs were flattered, so their states are protected from
    merging, and the programme is solved again. Once every point is attained, the relaxed front is
    the true one. This is known as decremental state-space relaxation.

If the sets outgrow the time or the memory
    Minimising T − λ P for one penalty λ needs only one pair in each set, at any size. The result
    is a corner of the lower convex hull of all (P, T), and no design lies below the line of slope
    λ through it. The dichotomic search of Aneja and Nair (1979) finds the corners. They give some
    proven points of the front, and their lines bound the rest.
"""

from wqlab.monitoring._model.objective import (
    DetectionObjective,
    SiteChoice,
    front_indices,
)
from wqlab.monitoring._search.points import BoundingLine, FrontPoint, FrontSearchResult
from wqlab.monitoring._search.site_tree import build_site_tree
from wqlab.monitoring._search.tree_hull import ConvexHull
from wqlab.monitoring._search.tree_programme import RelaxedFront, TreeProgramme
from wqlab.monitoring._search.tree_states import TooLargeError
from wqlab.optimizers.deadline import Deadline

_METHOD = "dynamic programming"
_MAX_ROUNDS = 40  # of a relaxation, so that one with no time limit ends too
_ROUND_SHARE = 0.4  # of the time left, for one search of a relaxed hull


def tree_front(
    objective: DetectionObjective, choice: SiteChoice, max_ties: int, deadline: Deadline
) -> FrontSearchResult:
    """Find the whole front if that fits, or else some proven points and bounds on the rest.

    The objective must have one layer (see `DetectionObjective`). Raises `TooLargeError` if there
    are too many states.
    """
    tree = build_site_tree(objective, choice.free)
    planning = deadline.share(0.5)
    try:
        programme = TreeProgramme.of(objective, choice, tree, planning, merge=False)
    except TooLargeError:
        programme = TreeProgramme.of(objective, choice, tree, planning, merge=True)

    # The clock stops for compilation, so that the first use after installing proves no less.
    seconds_left = deadline.left
    programme.compile_kernels()
    deadline = Deadline(seconds_left)

    filling = deadline.share(0.5)
    front = programme.solve(max_ties, filling, deadline)
    if front is None:
        return _search_hull(programme, deadline.share(0.8))

    front = _tighten(programme, front, max_ties, filling)
    if not front.flattered:
        return FrontSearchResult(_METHOD, front.points, is_whole_front=True)
    points = _undominated(objective, front.points)
    return FrontSearchResult(_METHOD, points, is_whole_front=False, bounding_front=front.scores)


def _tighten(
    programme: TreeProgramme,
    front: RelaxedFront,
    max_ties: int,
    deadline: Deadline,
) -> RelaxedFront:
    """Protect the flattered designs and solve again, until there are none or a limit is reached."""
    for _ in range(_MAX_ROUNDS):
        if not front.flattered:
            break
        try:
            programme = programme.protecting(front.flattered, deadline)
        except TooLargeError:
            break
        tighter = programme.solve(max_ties, deadline, deadline)
        if tighter is None:
            break
        front = tighter
    return front


def _search_hull(programme: TreeProgramme, deadline: Deadline) -> FrontSearchResult:
    """Find corners of the hull. While some are flattered, protect them and search again."""
    points: list[FrontPoint] = []
    lines: list[BoundingLine] = []
    for _ in range(_MAX_ROUNDS):
        hull = ConvexHull(programme)
        hull.search(deadline.share(_ROUND_SHARE) if programme.is_relaxed else deadline)
        points += hull.points()
        lines += hull.bounding_lines

        flattered = hull.flattered()
        if not flattered:
            break
        try:
            programme = programme.protecting(flattered, deadline)
        except TooLargeError:
            break

    points.sort(key=lambda point: not point.proven)  # of equal points, the first is kept
    points = _undominated(programme.objective, points)
    return FrontSearchResult(_METHOD, points, is_whole_front=False, bounding_lines=lines)


def _undominated(objective: DetectionObjective, points: list[FrontPoint]) -> list[FrontPoint]:
    """Return the points that are non-dominated on the true times."""
    if not points:
        return []
    scores = objective.score([point.designs[0] for point in points])
    return [points[i] for i in front_indices(scores)]
