"""A river at another day's flow, against the dye tests that were repeated on one river.

    python -m benchmarks.other_flows

A river is described by one test, or calibrated to one or two, and then scaled to the flow of
another. Each river is scaled with the powers that are fitted to the others. The script prints the
powers that are fitted to all, and rewrites the table in docs/rivers.md.
"""

import re
import warnings
from dataclasses import replace
from itertools import combinations, permutations
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.stats import norm

from benchmarks.dye_tests import (
    DOC,
    MASS_KG,
    PULSE_H,
    predicted,
    read_tests,
    readings_at,
    river_of,
)
from wqlab import rivers
from wqlab._core._display import table_markdown
from wqlab.rivers import _gaps, _relations

MIN_FLOW_RATIO = 2  # closer flows say little of how a plume's shape changes
MEASURED_COLUMNS = {
    "arrival_h": "leading_h",
    "peak_h": "peak_h",
    "peak_mg_l": "peak_mg_l",
    "clear_h": "trailing_h",
}


def repeated_tests(tests):
    """Return, by river, the tests whose stations are all among those of its longest test."""
    by_river = {}
    for test in sorted(tests, key=len, reverse=True):
        group = by_river.setdefault(test.river[0], [])
        if not group or test.km.isin(group[0].km).all():
            group.append(test)
    return {name: group for name, group in by_river.items() if len(group) > 1}


def power_of_the_flow(table, column, site):
    """Regress the logarithm of a column on that of the flow, with a constant for each site."""
    logs = np.log(table[["flow_m3_s", column]])
    logs -= logs.groupby(site).transform("mean")
    return logs[column] @ logs.flow_m3_s / (logs.flow_m3_s @ logs.flow_m3_s)


def velocity_power(tests, name):
    """Return a river's typical flow, and the power of the flow by which the peak's speed grows.

    The dye did not always go in at one place, so this compares the times from station to station.
    A length between stations, to 0.1 km, tells that two tests share it.
    """
    segments = pd.concat(
        [
            test.assign(km=np.diff(test.km, prepend=0), hours=np.diff(test.peak_h, prepend=0))
            for test in tests
            if test.river[0] == name
        ],
        ignore_index=True,
    )
    segments = segments[segments.km.round(1).duplicated(keep=False)]
    power = -power_of_the_flow(segments, "hours", segments.km.round(1))
    return np.exp(np.log(segments.flow_m3_s).mean()), power


def narrowing_power(group):
    """Return the power by which a pulse's height times its travel time grows with the flow."""
    table = pd.concat(group, ignore_index=True)
    table["sharpness"] = table.unit_peak_per_s * table.peak_h
    return power_of_the_flow(table, "sharpness", table.km)


def flow_ratio(group):
    """Return the greatest ratio of two flows at one station."""
    flows_m3_s = pd.concat(group).groupby("km").flow_m3_s
    return (flows_m3_s.max() / flows_m3_s.min()).max()


def power_error(groups, constants):
    """Return the power's error that is likeliest, given the peaks' times in each pair of tests."""
    pairs = pd.concat(
        first.merge(second, on="km") for group in groups for first, second in permutations(group, 2)
    )
    log_factor = np.log(pairs.flow_m3_s_y / pairs.flow_m3_s_x)
    power = _relations.typical_velocity_power(pairs.flow_m3_s_x, constants)
    residuals = np.log(pairs.peak_h_x / pairs.peak_h_y) - power * log_factor

    def neg_log_likelihood(error):
        sd = np.hypot(_gaps.VELOCITY_ERRORS["given"], error * log_factor)
        return -norm.logpdf(residuals, scale=sd).sum()

    return minimize_scalar(neg_log_likelihood, bounds=(0, 1)).x


def fit_powers(tests):
    """Return the constants with the powers of these tests, in which each river counts once."""
    groups = repeated_tests(tests)
    flows_m3_s, powers = np.transpose([velocity_power(tests, name) for name in groups])
    line = np.polynomial.Polynomial.fit(np.log(flows_m3_s), powers, 1)
    ends_m3_s = (flows_m3_s.min(), flows_m3_s.max())

    wide_groups = [group for group in groups.values() if flow_ratio(group) > MIN_FLOW_RATIO]
    constants = replace(
        _relations.FITTED,
        power_flows_m3_s=ends_m3_s,
        velocity_powers=tuple(line(np.log(ends_m3_s))),
        narrowing_power=np.mean([narrowing_power(group) for group in wide_groups]),
    )
    return replace(constants, velocity_power_error=power_error(groups.values(), constants))


def calibrated(river, tests):
    """Calibrate a river to some tests, whose stations it has under the names of their km."""
    gauge_km = min(set.intersection(*(set(test.km) for test in tests)))
    readings = {}
    flows_m3_s = {}
    for test in tests:
        stations = [readings_at(test, row).assign(place=f"{km} km") for row, km in test.km.items()]
        readings[test.test[0]] = pd.concat(stations)
        flows_m3_s[test.test[0]] = test.flow_m3_s[test.km == gauge_km].item()

    fit = rivers.calibrate(
        river,
        readings,
        spill_at="0",
        mass_kg=MASS_KG,
        duration_h=PULSE_H,
        gauge=f"{gauge_km} km",
        gauge_m3_s=flows_m3_s,
        n_jobs=1,
    )
    return fit.river


def with_stations_by_km(test):
    """Return a test's river, with a second name for each station that other tests can use."""
    names = {f"{km} km": f"S{row + 1}" for row, km in test.km.items()}
    return river_of(test).with_places(names)


def beside_measurements(river, known, other):
    """Scale the river of the test `known` to the flow of the `other`, at the first common station.

    Returns a row for each common station, with the other's measurements as `true_...`.
    """
    measured = other.set_index("km").reindex(known.km).reset_index()
    gauge_row = measured.flow_m3_s.first_valid_index()
    scaled = river.scaled(f"S{gauge_row + 1}", flow_m3_s=measured.flow_m3_s[gauge_row])
    table = predicted(known, scaled, places=[f"S{row + 1}" for row in range(len(known))])
    return table.join(measured.add_prefix("true_")).dropna(subset="true_peak_h")


def cross_validate(tests, name):
    """Return the forecasts of every test of one river from every other, with their method."""
    constants = fit_powers([test for test in tests if test.river[0] != name])
    group = repeated_tests(tests)[name]
    tables = []
    with patch.object(_relations, "FITTED", constants):
        starts = {
            "Flows and slopes": [river_of(test, ("slope",)) for test in group],
            "Flows, slopes and sections": [river_of(test) for test in group],
            "Calibrated to one test": [
                calibrated(with_stations_by_km(test), [test]) for test in group
            ],
        }
        for method, test_rivers in starts.items():
            for known, other in permutations(range(len(group)), 2):
                table = beside_measurements(test_rivers[known], group[known], group[other])
                tables.append(table.assign(method=method))

        # The first of a pair has all the stations of the second.
        for first, second in combinations(group, 2) if len(group) > 2 else ():
            river = calibrated(with_stations_by_km(first), [first, second])
            (other,) = (test for test in group if test is not first and test is not second)
            table = beside_measurements(river, first, other)
            table = table[table.true_km <= second.km.max()]
            tables.append(table.assign(method="Calibrated to two tests"))
    return pd.concat(tables)


def scores(stations):
    """Return one method's row of the manual's table."""
    errors = {}
    coverages = []
    for measure, column in MEASURED_COLUMNS.items():
        true = stations[f"true_{column}"]
        errors[measure] = f"{100 * abs(stations[measure] / true - 1).median():.0f}"
        is_inside = true.between(stations[f"{measure}_low"], stations[f"{measure}_high"])
        coverages.append(f"{100 * is_inside.mean():.0f}")
    return {
        "Forecasts": len(stations),
        "Error in the peak's time, %": errors["peak_h"],
        "Error in its height, %": errors["peak_mg_l"],
        "In the bands, %: arrival, peak's time, height, clear": ", ".join(coverages),
    }


def summary(stations, by):
    """Return the scores of each group of the stations, as Markdown."""
    rows = {name: scores(group) for name, group in stations.groupby(by, sort=False)}
    return table_markdown(pd.DataFrame.from_dict(rows, "index").rename_axis("Scaled from"))


def main():
    warnings.simplefilter("ignore")
    tests = read_tests()
    stations = pd.concat(cross_validate(tests, name) for name in repeated_tests(tests))
    table = summary(stations, "method")
    by_river = summary(stations[stations.method == "Calibrated to one test"], "true_river")
    print(fit_powers(tests), table, by_river, sep="\n\n")

    old_table = re.compile(r"\| Scaled from \|.*?\n\n", re.DOTALL)
    page = old_table.sub(lambda _: table + "\n\n", DOC.read_text(encoding="utf-8"), count=1)
    DOC.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
