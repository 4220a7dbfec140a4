"""Flows from lines alone and the outlet's flow, against those that the data sets publish.

    python -m benchmarks.lines_alone

Each basin is read again with every attribute but its ids removed. The script prints the constant
of the flows' error that is fitted to all the basins, and the table of docs/gis.md. Each basin's
bands there have the constant that is fitted to the others.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.stats import norm

from benchmarks.samples import SAMPLES
from wqlab import rivers
from wqlab._core._display import table_markdown
from wqlab.rivers._read import one_flow
from wqlab.rivers._read.directions import Drawing, bridges
from wqlab.rivers._read.lines import network_from_lines
from wqlab.rivers._read.reaches import as_given

BASINS = {
    "New Hope Creek": "rivers/new_hope.gpkg",
    "Patapsco": "rivers/petapsco_flowlines.gpkg",
    "Yahara": "rivers/sample_natseamless.gpkg",
    "Walker Creek": "rivers/walker.gpkg",
    "Ebro": "gis/ebro_b.geojson",
}
LARGER_SHARE = 0.01  # of the outlet's flow: a reach with this much is one of the larger
BAND_Z = norm.ppf(0.9)


def compare(path, *, with_areas=False):
    """The free-flowing reaches, each with the log of its estimated over its published flow."""
    published = rivers.read_river(path).given
    is_outlet = ~published.downstream.isin(published.upstream)
    outlet_m3_s = published.flow_m3_s[is_outlet].sum()

    network = network_from_lines(published.line.to_numpy(), path.name, labels=published.index)
    bare = as_given(network, path.name)
    if with_areas:
        bare["drainage_km2"] = published.drainage_km2
    estimated_m3_s = one_flow.with_flows(bare, path.name, one_flow.KnownFlow(outlet_m3_s)).flow_m3_s

    published = published.loc[bare.index]
    flowing_m3_s = published.flow_m3_s.where((published.kind == "") & (published.flow_m3_s > 0))
    table = pd.DataFrame(
        {
            "log_ratio": np.log(estimated_m3_s / flowing_m3_s),
            "log_distance": abs(np.log(estimated_m3_s / outlet_m3_s)),
            "is_braided": ~bridges(Drawing.of(bare)),
            "is_larger": flowing_m3_s >= LARGER_SHARE * outlet_m3_s,
        }
    )
    return table.dropna()


def excess_over_band(table, variance_rate):
    """How far each reach's error is outside its 80 % band, which is negative inside it."""
    variance = one_flow.KNOWN_FLOW_ERROR**2 + variance_rate * table.log_distance
    variance += table.is_braided * one_flow.BRAID_ERROR**2
    return abs(table.log_ratio) - BAND_Z * np.sqrt(variance)


def fit(tables):
    """The k that puts the band's edge at its quantile outside braids. Basins count equally."""

    def pinball_loss(variance_rate):
        excesses = [excess_over_band(table[~table.is_braided], variance_rate) for table in tables]
        return sum(np.maximum(0.8 * excess, -0.2 * excess).mean() for excess in excesses)

    return minimize_scalar(pinball_loss, bounds=(0, 1)).x


def percent_within_2(table):
    return round(100 * (abs(table.log_ratio) <= np.log(2)).mean())


def main():
    warnings.simplefilter("ignore")
    by_length = {name: compare(SAMPLES / file) for name, file in BASINS.items()}
    by_area = {name: compare(SAMPLES / file, with_areas=True) for name, file in BASINS.items()}
    print("By length, k =", fit(by_length.values()).round(3))
    print("By area, k =", fit(by_area.values()).round(3))

    rows = {}
    for name, table in by_length.items():
        variance_rate = fit([other for other in by_length.values() if other is not table])
        is_in_band = excess_over_band(table, variance_rate) <= 0
        rows[name] = {
            "Larger reaches": table.is_larger.sum(),
            "Within a factor of 2, %": percent_within_2(table[table.is_larger]),
            "With drainage areas, %": percent_within_2(by_area[name].query("is_larger")),
            "All reaches within 2, %": percent_within_2(table),
            "All in their 80 % band, %": round(100 * is_in_band.mean()),
        }
        if table.is_braided.any():
            print(f"{name}: {is_in_band[table.is_braided].mean():.0%} of its braids are in band")
    print(table_markdown(pd.DataFrame(rows).T.rename_axis("Basin")))


if __name__ == "__main__":
    main()
