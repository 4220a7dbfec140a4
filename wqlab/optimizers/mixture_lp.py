"""A compiled dual simplex method for linear programmes with generalised upper bounds.

Each *group* i must choose a mixture of its *options* t, in the shares x[i, t]:

    minimise      Σ c[i, t] x[i, t]
    subject to    Σ a[r, i, t] x[i, t] ≥ b[r]    for each row r
                  Σₜ x[i, t] = 1                 for each group i
                  x ≥ 0

In the allocation study a group is a discharger, an option is a treatment technology, and a row is
the oxygen standard at one point in one scenario. A search solves a great many of these programmes,
and a call to HiGHS costs many times what one takes here.

**The dual.** Any dual values y ≥ 0 on the rows give a lower bound on the cost, the Lagrangian

    L(y) = Σᵣ y[r] b[r] + Σᵢ minₜ (c[i, t] − Σᵣ y[r] a[r, i, t])

It is concave and piecewise linear, and its maximum is the least cost.

**The basis** (Dantzig and Van Slyke 1967). Each group has one *key* option, which attains the
minimum above and takes whatever share the others leave. Beside the keys, a basis has a few *active*
rows, which hold with equality, and equally many *nonkey* options, which tie with their keys. So the
only matrix to invert is the small *working basis*, for active rows r and nonkeys e = (i, t):

    W[r, e] = a[r, i, t] − a[r, i, key of i]

    dual values          y = W⁻ᵀ (the cost of each nonkey − that of its key)
    shares of nonkeys    x = W⁻¹ (b − what the keys alone would supply)

**An iteration** finds an infeasibility: a negative share, a share of an option that is not allowed,
or else a violated row. That gives a direction in which L(y) rises, and a long-step ratio test
follows it for as long as L does. When nothing is infeasible, x is optimal.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Bools2D, Floats, Floats2D, Floats3D, Int32s2D, Ints
from wqlab._core._jit import subroutine

FEASIBILITY_TOLERANCE = 1e-9  # by which a row or a share may fall short
_PIVOT_TOLERANCE = 1e-11  # a smaller pivot counts as zero
_TIE_FACTOR = 1.001  # a later share must be this much more infeasible, to be preferred

# Only cycling takes more iterations than these allow, and the bound is valid even then.
_BASE_ITERATIONS = 200
_ITERATIONS_PER_LEVEL = 20

# A basis is one array of integers, so that a search can copy it cheaply. It has four lines:
_KEY = 0  # basis[_KEY, i] is the key option of group i
_ACTIVE_ROW = 1  # basis[_ACTIVE_ROW, k] is the k-th active row; _NONE ends the list
_NONKEY_GROUP = 2  # basis[_NONKEY_GROUP, e] is the group of the e-th nonkey
_NONKEY_OPTION = 3  # basis[_NONKEY_OPTION, e] is its option
_BASIS_LINES = 4
_SPARE_COLUMNS = 3  # beyond one for each level: room for an entering row, and for the list's end
_NONE = -1


class MixtureLP(NamedTuple):
    """The programme's coefficients. Each row should be scaled to a size near 1.

    An option acts on the rows only through its *levels* of a few attributes p, such as the removal
    of each pollutant. So a is stored as two factors:

        a[r, i, t] = Σₚ weight[r, p × groups + i] level[p, i, t]
    """

    cost: Floats2D  # [group, option]: c, which must be finite
    level: Floats3D  # [attribute, group, option]
    weight: Floats2D  # [row, attribute × group]
    rhs: Floats  # [row]: b


def initial_basis(lp: MixtureLP) -> np.ndarray:
    """Return the basis for y = 0: no row is active, and each key is the cheapest option."""
    basis = np.full((_BASIS_LINES, lp.weight.shape[1] + _SPARE_COLUMNS), _NONE, np.int32)
    basis[_KEY, : len(lp.cost)] = lp.cost.argmin(axis=1)
    return basis


@subroutine
def allocate_basis(lp: MixtureLP) -> np.ndarray:
    """Make room for a basis, which `reset_basis` must fill before it is used."""
    return np.empty((_BASIS_LINES, lp.weight.shape[1] + _SPARE_COLUMNS), np.int32)


@subroutine(_nrt=False)
def reset_basis(basis: np.ndarray, keys: np.ndarray) -> None:
    """Make `basis` the one with no active row, in which group i takes the option `keys[i]`."""
    basis.fill(_NONE)
    for group in range(len(keys)):
        basis[_KEY, group] = keys[group]


@subroutine
def active_rows(basis: np.ndarray) -> np.ndarray:
    """Return a view of the basis's active rows."""
    size = 0
    while basis[_ACTIVE_ROW, size] != _NONE:
        size += 1
    return basis[_ACTIVE_ROW, :size]


@subroutine(fastmath=True, _nrt=False)
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return the scalar product of two vectors."""
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@subroutine
def solve(
    lp: MixtureLP, rows: Ints, allowed: Bools2D, basis: Int32s2D, cutoff: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """Solve the programme from a starting basis. Return (bound, shares, reduced costs).

        rows             [any number]       the rows that must hold; the others are ignored
        allowed          [group, option]    the options that may have a share
        basis                               updated in place
        shares           [group, option]    x
        reduced costs    [group, option]    what choosing the option would add to the bound

    The bound is the least cost, or inf if there is no solution. If it passes `cutoff`, the work
    stops there, and the shares are not a solution. The same holds if the iterations or the room in
    the basis run out, and the bound may then be below the least cost. The final basis is a good
    start for a programme with more rows or fewer options.

    Invariant: the bound is L(y) for some y ≥ 0, so rounding in the basis cannot make it invalid.
    """
    shares = np.zeros(lp.cost.shape)
    reduced_costs = np.empty(lp.cost.shape)
    rates = np.empty(lp.cost.shape)  # at which the reduced costs fall along the direction
    levels = np.empty(lp.weight.shape[1])  # [attribute × group], of the mixtures
    bound = -np.inf

    for _ in range(_BASE_ITERATIONS + _ITERATIONS_PER_LEVEL * len(levels)):
        size = len(active_rows(basis))
        inverse = _invert_working_basis(lp, basis, size)  # [nonkey, active row]

        # These two are by active row, with room for one that enters.
        duals = np.zeros(size + 1)
        direction = np.zeros(size + 1)

        for nonkey in range(size):
            group = basis[_NONKEY_GROUP, nonkey]
            option = basis[_NONKEY_OPTION, nonkey]
            extra_cost = lp.cost[group, option] - lp.cost[group, basis[_KEY, group]]
            for k in range(size):
                duals[k] += inverse[nonkey, k] * extra_cost

        bound = _lagrangian_bound(lp, allowed, basis, size, duals, reduced_costs)
        if not bound <= cutoff or bound == np.inf:
            break
        _set_shares(lp, basis, size, inverse, shares, levels)

        # The size of the infeasibility is the slope of L along the direction that removes it.
        leaving, is_key, slope = _most_infeasible_share(allowed, basis, size, shares)
        if is_key:
            _swap_with_key(basis, leaving)  # so that only nonkeys ever leave
            continue

        if leaving != _NONE:
            # This direction breaks the tie of the leaving nonkey, and keeps the other ties.
            sign = np.sign(shares[basis[_NONKEY_GROUP, leaving], basis[_NONKEY_OPTION, leaving]])
            for k in range(size):
                direction[k] = inverse[leaving, k] * sign
            nonkeys = size - 1
            basis[_NONKEY_GROUP, leaving] = basis[_NONKEY_GROUP, nonkeys]
            basis[_NONKEY_OPTION, leaving] = basis[_NONKEY_OPTION, nonkeys]
        else:
            entering, slope = _most_violated_row(lp, rows, levels)
            if entering == _NONE or size > len(levels):  # optimal, or the basis is full
                break

            # This direction raises the dual value of the entering row, and keeps every tie.
            for nonkey in range(size):
                entry = _working_entry(lp, basis, entering, nonkey)
                for k in range(size):
                    direction[k] -= inverse[nonkey, k] * entry
            direction[size] = 1
            basis[_ACTIVE_ROW, size] = entering
            nonkeys = size

        # There is now one more active row than there are nonkeys, which the ratio test mends.
        _price_options(lp, basis, nonkeys + 1, direction, rates)
        if not _ratio_test(allowed, basis, nonkeys, duals, direction, slope, reduced_costs, rates):
            return np.inf, shares, reduced_costs
    return bound, shares, reduced_costs


@subroutine(_nrt=False)
def _working_entry(lp: MixtureLP, basis: np.ndarray, row: int, nonkey: int) -> float:
    """Return W[row, nonkey]: what the nonkey supplies to the row, beyond what its key does."""
    group = basis[_NONKEY_GROUP, nonkey]
    option = basis[_NONKEY_OPTION, nonkey]
    key = basis[_KEY, group]

    entry = 0.0
    for attribute in range(len(lp.level)):
        extra_level = lp.level[attribute, group, option] - lp.level[attribute, group, key]
        entry += lp.weight[row, attribute * len(lp.cost) + group] * extra_level
    return entry


@subroutine
def _invert_working_basis(lp: MixtureLP, basis: np.ndarray, size: int) -> np.ndarray:
    """Return W⁻¹ [nonkey, active row], by Gauss-Jordan elimination with partial pivoting."""
    augmented = np.zeros((size, 2 * size))  # [W | I], which becomes [I | W⁻¹]
    for i in range(size):
        augmented[i, size + i] = 1
        for nonkey in range(size):
            augmented[i, nonkey] = _working_entry(lp, basis, basis[_ACTIVE_ROW, i], nonkey)

    for column in range(size):
        pivot_row = column
        for i in range(column, size):
            if abs(augmented[i, column]) > abs(augmented[pivot_row, column]):
                pivot_row = i
        pivot = augmented[pivot_row, column]
        if pivot == 0:
            pivot = _PIVOT_TOLERANCE

        for j in range(column, 2 * size):  # swap the pivot's row into place, and scale it
            scaled = augmented[pivot_row, j] / pivot
            augmented[pivot_row, j] = augmented[column, j]
            augmented[column, j] = scaled

        for i in range(size):
            factor = augmented[i, column]
            if i != column and factor != 0:
                for j in range(column, 2 * size):
                    augmented[i, j] -= factor * augmented[column, j]
    return augmented[:, size:]


@subroutine(fastmath=True, _nrt=False)
def _price_options(
    lp: MixtureLP, basis: np.ndarray, size: int, duals: np.ndarray, values: np.ndarray
) -> None:
    """Write `values` [group, option]: Σᵣ y[r] a[r, i, t], over the first `size` active rows."""
    groups, options = values.shape
    for group in range(groups):
        for attribute in range(len(lp.level)):
            price = 0.0  # of a unit of this level
            for k in range(size):
                price += duals[k] * lp.weight[basis[_ACTIVE_ROW, k], attribute * groups + group]
            for option in range(options):
                so_far = values[group, option] if attribute > 0 else 0.0
                values[group, option] = price * lp.level[attribute, group, option] + so_far


@subroutine
def _lagrangian_bound(
    lp: MixtureLP,
    allowed: np.ndarray,
    basis: np.ndarray,
    size: int,
    duals: np.ndarray,
    reduced_costs: np.ndarray,
) -> float:
    """Return L(y), and write the reduced costs. Negative `duals` are first raised to zero.

    A key that is not allowed is replaced by the best option that is, unless it ties with a nonkey.
    """
    groups, options = reduced_costs.shape
    has_nonkey = np.zeros(groups, np.bool_)
    bound = 0.0
    for k in range(size):
        has_nonkey[basis[_NONKEY_GROUP, k]] = True
        duals[k] = max(duals[k], 0.0)
        bound += duals[k] * lp.rhs[basis[_ACTIVE_ROW, k]]

    _price_options(lp, basis, size, duals, reduced_costs)
    for group in range(groups):
        minimum = np.inf
        best_option = 0
        for option in range(options):
            net_cost = lp.cost[group, option] - reduced_costs[group, option]
            reduced_costs[group, option] = net_cost
            if allowed[group, option] and net_cost < minimum:
                minimum = net_cost
                best_option = option

        for option in range(options):
            reduced_costs[group, option] -= minimum
        if not (has_nonkey[group] or allowed[group, basis[_KEY, group]]):
            basis[_KEY, group] = best_option
        bound += minimum
    return bound


@subroutine
def _set_shares(
    lp: MixtureLP,
    basis: np.ndarray,
    size: int,
    inverse: np.ndarray,
    shares: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Write the basic solution: the `shares` that meet the active rows exactly, and `levels`."""
    attributes, groups, _ = lp.level.shape

    # Start with the keys alone.
    shares.fill(0.0)
    for group in range(groups):
        key = basis[_KEY, group]
        shares[group, key] = 1
        for attribute in range(attributes):
            levels[attribute * groups + group] = lp.level[attribute, group, key]

    shortfall = np.empty(size)
    for k in range(size):
        row = basis[_ACTIVE_ROW, k]
        shortfall[k] = lp.rhs[row] - dot(lp.weight[row], levels)

    # Each nonkey then takes its share from its key.
    for nonkey in range(size):
        share = 0.0
        for k in range(size):
            share += inverse[nonkey, k] * shortfall[k]

        group = basis[_NONKEY_GROUP, nonkey]
        option = basis[_NONKEY_OPTION, nonkey]
        key = basis[_KEY, group]
        shares[group, option] = share
        shares[group, key] -= share
        for attribute in range(attributes):
            extra_level = lp.level[attribute, group, option] - lp.level[attribute, group, key]
            levels[attribute * groups + group] += share * extra_level


@subroutine(_nrt=False)
def _most_infeasible_share(
    allowed: np.ndarray, basis: np.ndarray, size: int, shares: np.ndarray
) -> tuple[int, bool, float]:
    """Find the share that is furthest below zero, or from zero if its option is not allowed.

    Return the nonkey or _NONE, whether the share is that of the nonkey's key, and the distance.
    """
    worst = _NONE
    worst_is_key = False
    largest = FEASIBILITY_TOLERANCE
    for is_key in (False, True):
        for nonkey in range(size):
            group = basis[_NONKEY_GROUP, nonkey]
            option = basis[_KEY, group] if is_key else basis[_NONKEY_OPTION, nonkey]
            share = shares[group, option]
            infeasibility = -share if allowed[group, option] else abs(share)
            if infeasibility > largest * _TIE_FACTOR:
                worst = nonkey
                worst_is_key = is_key
                largest = infeasibility
    return worst, worst_is_key, largest


@subroutine(_nrt=False)
def _most_violated_row(lp: MixtureLP, rows: np.ndarray, levels: np.ndarray) -> tuple[int, float]:
    """Return the row that these levels miss by the most, or _NONE, and its shortfall."""
    worst = _NONE
    largest = FEASIBILITY_TOLERANCE
    for row in rows:
        shortfall = lp.rhs[row] - dot(lp.weight[row], levels)
        if shortfall > largest:
            worst = row
            largest = shortfall
    return worst, largest


@subroutine(_nrt=False)
def _swap_with_key(basis: np.ndarray, nonkey: int) -> None:
    """Make a nonkey the key of its group, and the key a nonkey."""
    group = basis[_NONKEY_GROUP, nonkey]
    old_key = basis[_KEY, group]
    basis[_KEY, group] = basis[_NONKEY_OPTION, nonkey]
    basis[_NONKEY_OPTION, nonkey] = old_key


@subroutine
def _ratio_test(
    allowed: np.ndarray,
    basis: np.ndarray,
    nonkeys: int,
    duals: np.ndarray,
    direction: np.ndarray,
    slope: float,
    reduced_costs: np.ndarray,
    rates: np.ndarray,
) -> bool:
    """Follow y + step × `direction` for as long as L rises, and update the basis to match.

    L has a breakpoint wherever an option overtakes its group's key, and its `slope` falls there.
    While the slope stays positive, that option just becomes the key. The step ends when a dual
    value reaches zero, so that its row is no longer active, or when an option becomes a nonkey.
    Either leaves as many active rows as nonkeys.

    Return False if L rises for ever, which proves that the programme has no solution.
    """
    groups, options = reduced_costs.shape

    blocking = _NONE  # the active row whose dual value reaches zero first
    max_step = np.inf
    for k in range(nonkeys + 1):
        if direction[k] < -_PIVOT_TOLERANCE and duals[k] / -direction[k] < max_step:
            blocking = k
            max_step = duals[k] / -direction[k]

    has_nonkey = np.zeros(groups, np.bool_)
    may_enter = allowed.copy()
    for nonkey in range(nonkeys):
        group = basis[_NONKEY_GROUP, nonkey]
        has_nonkey[group] = True
        may_enter[group, basis[_NONKEY_OPTION, nonkey]] = False

    # [group]: the step to its next breakpoint, and the option that overtakes its key there
    breakpoints = np.empty(groups)
    successors = np.zeros(groups, np.int32)
    groups_to_update = range(groups)
    while True:
        for group in groups_to_update:
            key = basis[_KEY, group]
            breakpoints[group] = np.inf
            for option in range(options):
                gap = reduced_costs[group, option] - reduced_costs[group, key]
                closing_rate = rates[group, option] - rates[group, key]
                is_closing = may_enter[group, option] and closing_rate > _PIVOT_TOLERANCE
                if is_closing and gap < breakpoints[group] * closing_rate:
                    breakpoints[group] = gap / closing_rate
                    successors[group] = option

        nearest = 0
        for group in range(groups):
            if breakpoints[group] < breakpoints[nearest]:
                nearest = group

        if breakpoints[nearest] >= max_step:
            if blocking == _NONE:
                return False
            basis[_ACTIVE_ROW, blocking] = basis[_ACTIVE_ROW, nonkeys]
            basis[_ACTIVE_ROW, nonkeys] = _NONE
            return True

        # A key that ties with a nonkey cannot be replaced without changing W, so that ends it too.
        successor = successors[nearest]
        slope -= rates[nearest, successor] - rates[nearest, basis[_KEY, nearest]]
        if has_nonkey[nearest] or slope <= FEASIBILITY_TOLERANCE / 2:
            basis[_NONKEY_GROUP, nonkeys] = nearest
            basis[_NONKEY_OPTION, nonkeys] = successor
            return True

        basis[_KEY, nearest] = successor
        groups_to_update = range(nearest, nearest + 1)
