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
    required = (
        np.array([[127, 44], [56, 29], [34, 65], [103, 118], [53, 239], [138, 177], [179, 64]])
        + 0.01
    )
    costs = [[0, 1e6 + a, 1e6 + b] for a, b in [(8, 8), (5, 6), (3, 6), (4, 6), (0, 1)]]
    problem = allocation.Problem.from_arrays(
        impact=impact, required=required, levels=[0, 0.4, 0.9], costs=costs
    )
    for method in ("exact", "milp"):
        assert (
            allocation.maximize_reliability(problem, 3_000_014, method=method).reliability == 4 / 7
        )
