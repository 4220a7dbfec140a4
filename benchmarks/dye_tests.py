"""The forecast against 97 dye stations on ten rivers, each river left out of the fit of its own constants.

Run: python -m benchmarks.dye_tests    It prints the constants for all ten, and rewrites the table in docs/rivers.md.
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
MASS_KG, PULSE_H = 1.0, 0.01


def read_tests():
    table = pd.read_csv(SAMPLES / "tracer/dye_tests.csv")
    table["peak_mg_l"] = table.unit_peak_per_s * MASS_KG / 1000 / table.flow_m3_s
    return [test.reset_index(drop=True) for _, test in table.groupby(["river", "test"], sort=False)]


def river_of(test, columns=("slope", "width_m", "depth_m")):
    """A reach to each station, with the hydraulics there. The station is just above the inflow that follows it."""
    names = [str(k) for k in range(len(test) + 1)]
    joins = {"reach": names[1:], "upstream": names[:-1], "downstream": names[1:]}
    reaches = test[["flow_m3_s", *columns]].assign(
        **joins, length_m=1000 * np.diff(test.km, prepend=0)
    )
    river = rivers.read_river(reaches)
    return replace(
        river, locations={f"S{name}": Location(reach=name, fraction=1 - 1e-6) for name in names[1:]}
    )


def conserved(test):
    """The share of the dye that is left at each station, since a fall in flow is a withdrawal."""
    return np.minimum(1, test.flow_m3_s / test.flow_m3_s.shift()).fillna(1).cumprod().to_numpy()


def predicted(test, river, **options):
    found = rivers.forecast(
        river, spill_at="0", mass_kg=MASS_KG, duration_h=PULSE_H, rng=0, **options
    ).table
    found[list(found.filter(like="peak_mg_l"))] = found.filter(like="peak_mg_l").div(
        conserved(test), axis=0
    )
    return found.reset_index(drop=True)


def readings_at(test, k):
    """The published fit of the station's curve, at 25 times."""
    s = test.iloc[k]
    coefficients = {name.removeprefix("fit_"): [s[name]] for name in test.filter(like="fit_")}
    reach = {
        "reach": "r",
        "upstream": "a",
        "downstream": "b",
        "length_m": 1000 * s.km,
        "flow_m3_s": s.flow_m3_s,
    }
    curve = rivers.forecast(
        pd.DataFrame(coefficients | reach), spill_at="a", mass_kg=MASS_KG, duration_h=PULSE_H
    ).concentrations.b
    hours = np.linspace(s.leading_h - 0.2 * (s.peak_h - s.leading_h), s.trailing_h, 25)
    return pd.DataFrame(
        {
            "place": f"S{k + 1}",
            "hours": hours,
            "mg_l": conserved(test)[k] * np.interp(hours, curve.index, curve),
        }
    )


def fit(tests):
    """The speed to the peaks' times, the mixing to the curves' shapes, and each error so that its band holds 80 %."""
    fitted, given = _relations.FittedConstants(), [river_of(test) for test in tests]
    measured = pd.concat(tests, ignore_index=True)
    injection = Spill(Location("0"), mass_kg=1, duration_h=0)
    ways = [
        FlowPaths.of(ReachNetwork.of(river, river.locations.values()), injection, river.locations)
        for river in given
    ]

    def curves(constants):
        found = []
        for way, river in zip(ways, given, strict=True):
            own = _gaps.fill_gaps(river.given, "", constants).reaches.loc[way.subreaches.reach]
            course = way.arrays._replace(
                **{name: own[name].to_numpy() for name in ("velocity_m_s", *_gaps.MIXING)}
            )
            found += [
                (p.hours[p.rate_per_h.argmax()], p.rate_per_h.max() / p.cumulative[-1])
                for p in impulse_responses(course, way.nodes.to_numpy())
            ]
        hours, per_h = np.transpose(found)
        return np.log(hours / measured.peak_h), np.log(
            per_h / 3600e-6 * hours / measured.unit_peak_per_s / measured.peak_h
        )

    def with_logs(x):
        return replace(
            fitted,
            velocity_m_s=np.exp(x[0]),
            dispersion_ratio=np.exp(x[1]),
            exchange_per_h=np.exp(x[2]),
        )

    start = np.log([0.1, 1, 0.1])
    found = least_squares(
        lambda x: np.concatenate(curves(with_logs(x))),
        start,
        loss="soft_l1",
        f_scale=0.1,
        diff_step=None,
        x_scale=1,
        jac=lambda x: slopes(lambda y: np.concatenate(curves(with_logs(y))), x),
        max_nfev=6,
    )
    fitted = with_logs(found.x)
    for name, measure in (("velocity_error", "peak_h"), ("spread_error", "peak_mg_l")):

        def surplus(error, name=name, measure=measure, fitted=fitted):
            with patch.object(_relations, "FITTED", replace(fitted, **{name: error})):
                table = pd.concat(
                    [
                        predicted(test, replace(river))
                        for test, river in zip(tests, given, strict=True)
                    ],
                    ignore_index=True,
                )
            middle = np.log(table[f"{measure}_high"] * table[f"{measure}_low"]) / 2
            return (
                np.quantile(
                    abs(np.log(measured[measure]) - middle)
                    / (np.log(table[f"{measure}_high"]) - middle),
                    0.8,
                )
                - 1
            )

        fitted = replace(fitted, **{name: brentq(surplus, 0.05, 1.5, xtol=0.03)})
    return fitted


def slopes(function, x, step=0.1):
    """The step is wide, since a peak's time moves on a grid."""
    here = function(x)
    return np.column_stack([(function(x + step * unit) - here) / step for unit in np.eye(len(x))])


def manning_with_fischer(test):
    r = river_of(test, ("slope", "width_m")).reaches
    depth = (0.035 * r.flow_m3_s / r.width_m / r.slope**0.5) ** 0.6
    speed = r.flow_m3_s / r.width_m / depth
    fischer = 0.011 * (speed * r.width_m) ** 2 / (depth * np.sqrt(9.81 * depth * r.slope))
    return replace(
        rivers.read_river(
            r.assign(
                depth_m=depth,
                velocity_m_s=speed,
                dispersion_m2_s=fischer,
                storage_ratio=0,
                manning_n=0.035,
            )
        ),
        locations=river_of(test).locations,
    )


def trial(test):
    """Each way's forecast beside what was measured."""
    river, readings = river_of(test), [readings_at(test, k) for k in range(len(test) - 1)]
    found = {
        "Manning's n of 0.035, with Fischer's dispersion": predicted(
            test, manning_with_fischer(test)
        ).filter(regex="(h|l)$(?<!high)"),
        "wqlab, without the depths": predicted(test, river_of(test, ("slope", "width_m"))),
        "wqlab": predicted(test, river),
        "wqlab, with the first station's readings": predicted(test, river, readings=readings[0])[
            1:
        ],
        "wqlab, with the readings of all stations above": pd.concat(
            [
                predicted(test, river, readings=pd.concat(readings[:k])).iloc[[k]]
                for k in range(1, len(test))
            ]
        ),
    }
    measured = test.rename(columns={"leading_h": "arrival_h", "trailing_h": "clear_h"}).add_prefix(
        "true_"
    )
    return pd.concat([own.join(measured).assign(way=way) for way, own in found.items()])


def left_out(tests, name):
    warnings.simplefilter("ignore")
    fitted = fit([test for test in tests if test.river[0] != name])
    with patch.object(_relations, "FITTED", fitted):
        return (
            pd.concat([trial(test) for test in tests if test.river[0] == name]) if name else fitted
        )


def summary(rows):
    def one(own):
        error = {
            m: 100 * abs(own[m] / own[f"true_{m}"] - 1).median() for m in ("peak_h", "peak_mg_l")
        }
        held = [
            own[f"true_{m}"].between(own[f"{m}_low"], own[f"{m}_high"]).mean()
            for m in ("arrival_h", "peak_h", "peak_mg_l", "clear_h")
        ]
        bands = (
            ", ".join(f"{100 * share:.0f}" for share in held)
            if own.peak_h_low.notna().any()
            else ""
        )
        return len(own), f"{error['peak_h']:.1f}", f"{error['peak_mg_l']:.1f}", bands

    columns = [
        "Stations",
        "Error in the peak's time, %",
        "Error in its height, %",
        "In the bands, %: arrival, peak's time, height, clear",
    ]
    return pd.DataFrame.from_dict(
        {way: one(own) for way, own in rows.groupby("way", sort=False)}, "index", columns=columns
    ).rename_axis("Forecast")


if __name__ == "__main__":
    tests = read_tests()
    constants, *rows = Parallel(-1)(
        delayed(left_out)(tests, name) for name in ["", *dict.fromkeys(t.river[0] for t in tests)]
    )
    table = table_markdown(summary(pd.concat(rows)))
    print(constants, table, sep="\n")
    DOC.write_text(
        re.sub(
            r"\| Forecast \|.*?\n\n",
            lambda _: table + "\n\n",
            DOC.read_text(encoding="utf-8"),
            count=1,
            flags=re.DOTALL,
        ),
        encoding="utf-8",
    )
