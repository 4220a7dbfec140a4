"""The MILP, on a case that HiGHS's presolve gets wrong."""

import numpy as np

from wqlab import allocation


def test_nearly_equal_costs_cut_off_no_plan():
    impact = [
        [[92, 73, 40, 60, 11], [59, 19, 84, 27, 34]],
        [[63, 58, 14, 39, 55], [53, 55, 65, 90, 11]],
        [[16, 57, 1, 20, 30], [54, 21, 41, 82, 84]],
        [[73, 80, 56, 12, 60], [31, 2, 91, 22, 91]],
        [[54, 37, 79, 16, 94], [77, 1, 67, 85, 87]],
        [[5, 46, 31, 79, 34], [66, 63, 25, 85, 7]],
        [[16, 39, 51, 79, 91], [16, 29, 82, 33, 94]],
    ]
    at_first_point = [127, 56, 34, 103, 53, 138, 179]
    at_second_point = [44, 29, 65, 118, 239, 177, 64]
    required = np.column_stack([at_first_point, at_second_point]) + 0.01
    over_a_million = [(8, 8), (5, 6), (3, 6), (4, 6), (0, 1)]
    costs = [[0, 1e6 + middle, 1e6 + highest] for middle, highest in over_a_million]
    problem = allocation.Problem.from_arrays(
        impact=impact, required=required, levels=[0, 0.4, 0.9], costs=costs
    )
    for method in ("exact", "milp"):
        plan = allocation.maximize_reliability(problem, 3_000_014, method=method)
        assert plan.reliability == 4 / 7
