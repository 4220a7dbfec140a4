"""Small random rivers with tributaries, splits, withdrawals and weirs, for property tests."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq


class RandomRiver(NamedTuple):
    reaches: pd.DataFrame
    spill_at: str
    places: list[str]  # reaches, for their middles, and nodes


def width_for(flow_m3_s, depth_m, slope, manning_n):
    """The rectangular channel that carries a flow at a normal depth, by Manning's equation."""

    def surplus_m3_s(width_m):
        area_m2 = width_m * depth_m
        radius_m = area_m2 / (width_m + 2 * depth_m)
        return area_m2 * radius_m ** (2 / 3) * slope**0.5 / manning_n - flow_m3_s

    return brentq(surplus_m3_s, 1e-3, 1e4)


def random_river(seed):
    """A main stem of six reaches. Each feature appears once, at a random place along it.

    Every channel has the same normal depth, so only the weir makes a backwater. The unsteady solver
    follows those at changes of section too, which the steady studies leave out.
    """
    rng = np.random.default_rng(seed)
    features = rng.permutation(["tributary", "split", "withdrawal", "weir", "plain"])
    flow_m3_s = rng.uniform(1, 10)
    depth_m = rng.uniform(0.3, 0.5) * flow_m3_s**0.4
    rows = []

    def add(label, upstream, downstream, flow, **more):
        slope = rng.uniform(3e-4, 1e-3)
        manning_n = rng.uniform(0.03, 0.05)
        row = {
            "reach": label,
            "upstream": upstream,
            "downstream": downstream,
            "length_m": rng.uniform(2000, 6000),
        }
        row |= {"flow_m3_s": flow, "slope": slope, "manning_n": manning_n}
        rows.append(row | {"width_m": width_for(flow, depth_m, slope, manning_n)} | more)

    add("r0", "n0", "n1", flow_m3_s)
    for number, feature in enumerate(features, 1):
        label = f"r{number}"
        top = f"n{number}"
        bottom = f"n{number + 1}"
        if feature == "tributary":
            joining_m3_s = flow_m3_s * rng.uniform(0.2, 1.5)
            add("tributary", "spring", top, joining_m3_s)
            flow_m3_s += joining_m3_s
        if feature == "withdrawal":
            flow_m3_s *= rng.uniform(0.4, 0.9)

        if feature == "split":
            side_m3_s = flow_m3_s * rng.uniform(0.1, 0.45)
            add("side", top, bottom, side_m3_s)
            add(label, top, bottom, flow_m3_s - side_m3_s)
        elif feature == "weir":
            add(label, top, bottom, flow_m3_s, weir_height_m=rng.uniform(1, 3))
        else:
            add(label, top, bottom, flow_m3_s)
    add("tail", "n6", "mouth", flow_m3_s)

    reaches = pd.DataFrame(rows)
    if rng.random() < 0.5:  # an unsurveyed river, whose velocities are estimates
        reaches = reaches.drop(columns="manning_n")
    places = [
        "side",
        "tail",
        *(f"r{number}" for number in range(1, 6)),
        *(f"n{number}" for number in range(2, 7)),
    ]
    return RandomRiver(
        reaches.sample(frac=1, random_state=rng), str(rng.choice(["n0", "r0"])), places
    )
