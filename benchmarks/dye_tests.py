"""The forecast against 97 dye stations on ten rivers, by leave-one-river-out cross-validation.

    python -m benchmarks.dye_tests

Each river is forecast with the constants that are fitted to the other nine. The script prints the
constants that are fitted to all ten, and rewrites the table in docs/rivers.md.

A *test* here is a table with a row for each station of one dye test, in downstream order.
"""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import brentq, least_squares

from benchmarks.corruptions import CORRUPTIONS, Plume, measures
from benchmarks.samples import SAMPLES
from wqlab import rivers
from wqlab._core._display import table_markdown
from wqlab.rivers import _gaps, _relations
from wqlab.rivers._network import ReachNetwork
from wqlab.rivers._paths import FlowPaths
from wqlab.rivers._places import Location
from wqlab.rivers._spill import Spill
from wqlab.simulators.river.steady import impulse_responses

DOC = Path(__file__).parents[1] / "docs/rivers.md"
MASS_KG = 1.0
PULSE_H = 0.01
BAND_SHARE = 0.8
BANDED_MEASURES = ("arrival_h", "peak_h", "peak_mg_l", "clear_h")
TEXTBOOK_MANNING_N = 0.035


def read_tests():
    table = pd.read_csv(SAMPLES / "tracer/dye_tests.csv")
    table["peak_mg_l"] = table.unit_peak_per_s * MASS_KG / 1000 / table.flow_m3_s
    return [test.reset_index(drop=True) for _, test in table.groupby(["river", "test"], sort=False)]


def river_of(test, columns=("slope", "width_m", "depth_m")):
    """Make a river with one reach to each station, which has the hydraulics measured there."""
    nodes = [str(number) for number in range(len(test) + 1)]
    reaches = test[["flow_m3_s", *columns]].assign(
        reach=nodes[1:],
        upstream=nodes[:-1],
        downstream=nodes[1:],
        length_m=1000 * np.diff(test.km, prepend=0),
    )
    # A station is just above the inflow that follows it.
    stations = {f"S{reach}": Location(reach=reach, fraction=1 - 1e-6) for reach in nodes[1:]}
    return replace(rivers.read_river(reaches), locations=stations)


def share_left(test):
    """Return the share of the dye that is left at each station. A fall in flow withdraws some."""
    share_kept = np.minimum(1, test.flow_m3_s / test.flow_m3_s.shift()).fillna(1)
    return share_kept.cumprod().to_numpy()


def predicted(test, river, **options):
    """Return the forecast's table, with its peaks for all of the dye, as the data give theirs."""
    spill = {"spill_at": "0", "mass_kg": MASS_KG, "duration_h": PULSE_H}
    table = rivers.forecast(river, **spill | options).table
    peaks = table.filter(like="peak_mg_l")
    table[list(peaks)] = peaks.div(share_left(test), axis=0)
    return table.reset_index(drop=True)


def published_curve(test, row):
    """Return the published fit of one station's curve, as mg/L by hour for all of the dye."""
    station = test.iloc[row]
    reach = {name.removeprefix("fit_"): [station[name]] for name in test.filter(like="fit_")}
    reach |= {
        "reach": "r",
        "upstream": "a",
        "downstream": "b",
        "length_m": 1000 * station.km,
        "flow_m3_s": station.flow_m3_s,
    }
    fit = rivers.forecast(pd.DataFrame(reach), spill_at="a", mass_kg=MASS_KG, duration_h=PULSE_H)
    return fit.concentrations.b


def readings_at(test, row):
    """Sample the published fit of one station's curve at 25 times."""
    station = test.iloc[row]
    curve = published_curve(test, row)
    first_h = station.leading_h - 0.2 * (station.peak_h - station.leading_h)
    hours = np.linspace(first_h, station.trailing_h, 25)
    mg_l = share_left(test)[row] * np.interp(hours, curve.index, curve)
    return pd.DataFrame({"place": f"S{row + 1}", "hours": hours, "mg_l": mg_l})


def fit_constants(tests):
    """Fit the relations for velocity and mixing, and then the two errors that set the bands."""
    test_rivers = [river_of(test) for test in tests]
    constants = fit_relations(tests, test_rivers)
    constants = fit_error("velocity_error", "peak_h", constants, tests, test_rivers)
    return fit_error("spread_error", "peak_mg_l", constants, tests, test_rivers)


def fit_relations(tests, test_rivers):
    """Fit the velocity to the peaks' times, and the mixing to the curves' shapes."""
    measured = pd.concat(tests, ignore_index=True)
    injection = Spill(Location("0"), mass_kg=1, duration_h=0)
    flow_paths = []
    for river in test_rivers:
        network = ReachNetwork.of(river, river.locations.values())
        flow_paths.append(FlowPaths.of(network, injection, river.locations))

    def constants_at(logs):
        velocity_m_s, dispersion_ratio, exchange_per_h = np.exp(logs)
        return _relations.FittedConstants(
            velocity_m_s=velocity_m_s,
            dispersion_ratio=dispersion_ratio,
            exchange_per_h=exchange_per_h,
        )

    def residuals(logs):
        peaks = []
        for river, paths in zip(test_rivers, flow_paths, strict=True):
            peaks += pulse_peaks(river, paths, constants_at(logs))
        peak_h, peak_per_h = np.transpose(peaks)

        # A curve's shape is its height times its time, which does not depend on the velocity.
        # The data's unit peak is 10⁶ times the share of the dye that passes in a second.
        shape = peak_per_h / 3600e-6 * peak_h
        shape_ratio = shape / measured.unit_peak_per_s / measured.peak_h
        return np.concatenate([np.log(peak_h / measured.peak_h), np.log(shape_ratio)])

    solution = least_squares(
        residuals,
        np.log([0.1, 1, 0.1]),
        jac=lambda logs: coarse_jacobian(residuals, logs),
        loss="soft_l1",
        f_scale=0.1,
        x_scale=1,
        max_nfev=6,
    )
    return constants_at(solution.x)


def pulse_peaks(river, paths, constants):
    """Return the hour of each station's peak, and the share of a pulse that passes per hour."""
    subreaches = _gaps.fill_gaps(river.given, "", constants).reaches.loc[paths.subreaches.reach]
    coefficients = {name: subreaches[name].to_numpy() for name in ("velocity_m_s", *_gaps.MIXING)}
    peaks = []
    for pulse in impulse_responses(paths.arrays._replace(**coefficients), paths.nodes.to_numpy()):
        peak = pulse.rate_per_h.argmax()
        peaks.append((pulse.hours[peak], pulse.rate_per_h[peak] / pulse.cumulative[-1]))
    return peaks


def coarse_jacobian(function, x, step=0.1):
    """Take forward differences with a wide step, since a peak's time moves on a grid."""
    at_x = function(x)
    return np.column_stack([(function(x + step * unit) - at_x) / step for unit in np.eye(len(x))])


def fit_error(name, measure, constants, tests, test_rivers):
    """Set the error `name` so that the band of `measure` holds 80 % of the stations."""
    measured = pd.concat(tests, ignore_index=True)[measure]

    def excess_over_band(error):
        with patch.object(_relations, "FITTED", replace(constants, **{name: error})):
            # A copy of a river fills its gaps again, with these constants.
            tables = map(predicted, tests, map(replace, test_rivers))
            table = pd.concat(tables, ignore_index=True)

        log_middle = np.log(table[f"{measure}_high"] * table[f"{measure}_low"]) / 2
        half_width = np.log(table[f"{measure}_high"]) - log_middle
        half_widths_out = abs(np.log(measured) - log_middle) / half_width
        return np.quantile(half_widths_out, BAND_SHARE) - 1

    return replace(constants, **{name: brentq(excess_over_band, 0.05, 1.5, xtol=0.03)})


def manning_with_fischer(test):
    """Make the textbook's river: Manning's depth in a wide channel, and Fischer's dispersion."""
    reaches = river_of(test, ("slope", "width_m")).reaches
    depth_m = (TEXTBOOK_MANNING_N * reaches.flow_m3_s / reaches.width_m / reaches.slope**0.5) ** 0.6
    velocity_m_s = reaches.flow_m3_s / reaches.width_m / depth_m
    shear_velocity_m_s = np.sqrt(9.81 * depth_m * reaches.slope)
    dispersion_m2_s = 0.011 * (velocity_m_s * reaches.width_m) ** 2 / (depth_m * shear_velocity_m_s)

    reaches = reaches.assign(
        depth_m=depth_m,
        velocity_m_s=velocity_m_s,
        dispersion_m2_s=dispersion_m2_s,
        storage_ratio=0,
        manning_n=TEXTBOOK_MANNING_N,
    )
    return replace(rivers.read_river(reaches), locations=river_of(test).locations)


def forecasts_beside_measurements(test):
    """Return a row for each method and station, with the measured values as `true_...`."""
    river = river_of(test)
    readings = [readings_at(test, row) for row in range(len(test) - 1)]

    textbook = predicted(test, manning_with_fischer(test))
    from_first_station = predicted(test, river, readings=readings[0])
    from_all_above = [
        predicted(test, river, readings=pd.concat(readings[:row])).iloc[[row]]
        for row in range(1, len(test))
    ]
    tables = {
        # The textbook's method has no bands.
        "Manning's n of 0.035, with Fischer's dispersion": textbook[list(BANDED_MEASURES)],
        "wqlab, without the depths": predicted(test, river_of(test, ("slope", "width_m"))),
        "wqlab": predicted(test, river),
        "wqlab, with the first station's readings": from_first_station[1:],
        "wqlab, with the readings of all stations above": pd.concat(from_all_above),
    }

    measured = test.rename(columns={"leading_h": "arrival_h", "trailing_h": "clear_h"})
    measured = measured.add_prefix("true_")
    clean = [table.join(measured).assign(method=name) for name, table in tables.items()]
    return pd.concat([*clean, *corrupted_forecasts(test, river)])


def corrupted_forecasts(test, river):
    """Yield the same rows for the stations below the first, whose record or report is at fault."""
    curves = [published_curve(test, row) for row in range(len(test))]
    for name, corrupt in CORRUPTIONS.items():
        # Each test has noise of its own, and every run has the same.
        rng = np.random.default_rng(round(1000 * test.km.sum()))
        incident = corrupt(Plume.of(curves[0]), rng)

        readings = incident.readings.assign(place="S1")
        table = predicted(test, river, readings=readings, mass_kg=incident.mass_factor * MASS_KG)
        truth = pd.DataFrame([measures(incident.true_curve(curve)) for curve in curves])
        yield table.join(truth.add_prefix("true_"))[1:].assign(method=name)


def fit_without(tests, river_name):
    warnings.simplefilter("ignore")
    return fit_constants([test for test in tests if test.river[0] != river_name])


def cross_validate(tests, river_name):
    """Forecast one river's tests with the constants of the other rivers."""
    with patch.object(_relations, "FITTED", fit_without(tests, river_name)):
        held_out = [test for test in tests if test.river[0] == river_name]
        return pd.concat(map(forecasts_beside_measurements, held_out))


def scores(stations):
    """Return one method's row of the manual's table."""

    def median_error(measure):
        errors = abs(stations[measure] / stations[f"true_{measure}"] - 1)
        return f"{100 * errors.median():.1f}"

    def coverage(measure):
        true = stations[f"true_{measure}"]
        is_inside = true.between(stations[f"{measure}_low"], stations[f"{measure}_high"])
        return f"{100 * is_inside.mean():.0f}"

    has_bands = stations.peak_h_low.notna().any()
    coverages = ", ".join(map(coverage, BANDED_MEASURES)) if has_bands else ""
    return {
        "Stations": len(stations),
        "Error in the peak's time, %": median_error("peak_h"),
        "Error in its height, %": median_error("peak_mg_l"),
        "In the bands, %: arrival, peak's time, height, clear": coverages,
    }


def main():
    tests = read_tests()
    river_names = dict.fromkeys(test.river[0] for test in tests)
    jobs = [delayed(cross_validate)(tests, name) for name in river_names]
    constants, *results = Parallel(-1)([delayed(fit_without)(tests, None), *jobs])

    by_method = pd.concat(results).groupby("method", sort=False)
    summary = pd.DataFrame.from_dict({name: scores(rows) for name, rows in by_method}, "index")
    table = table_markdown(summary.rename_axis("Forecast"))
    print(constants, table, sep="\n")

    old_table = re.compile(r"\| Forecast \|.*?\n\n", re.DOTALL)
    page = old_table.sub(lambda _: table + "\n\n", DOC.read_text(encoding="utf-8"), count=1)
    DOC.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
