"""Spills all over a `River`, in one or several regimes of flow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._text import Quantity, sentence
from wqlab.monitoring._inputs.river_options import flow_regimes, locate_option, read_hazards
from wqlab.monitoring._model.plumes import SpillSettings
from wqlab.monitoring._plots.maps import RiverMap
from wqlab.monitoring._results.spills import Spills
from wqlab.rivers import River
from wqlab.rivers._for_studies import (
    Location,
    Spill,
    describe_locations,
    reach_kinds,
)


def spills_on_river(
    river: River,
    spill: SpillSettings,
    spill_nodes: Any,
    hazards: TableLike | None,
    sites: Any,
    flows: Any,
    encoding: str | None,
    n_jobs: int | None,
) -> Spills:
    from wqlab.monitoring._model.river_plumes import RiverPlumes  # Numba is slow to import

    reaches = river.reaches
    middles = {label: Location(reach=label, fraction=0.5) for label in reaches.index}
    if hazards is None:
        sources = (
            middles if spill_nodes is None else locate_option(river, "spill_nodes", spill_nodes)
        )
        weights, masses = _lengths_m(river, sources), np.full(len(sources), spill.mass_kg)
    elif spill_nodes is not None:
        raise InputError("Give either spill_nodes or hazards.")
    else:
        sources, weights, masses = read_hazards(river, hazards, spill.mass_kg, encoding)
    wet = {label: middles[label] for label in reaches.index[~reach_kinds(river).is_dry]}
    candidates = (
        wet | dict(river.locations) if sites is None else locate_option(river, "sites", sites)
    )
    watched = candidates | locate_option(
        river, "intakes", [name for name in spill.needs_h if name not in candidates] or None
    )

    spills = {
        name: Spill(location, mass_kg, spill.duration_h, spill.decay_per_day)
        for (name, location), mass_kg in zip(sources.items(), masses.tolist(), strict=True)
    }

    regimes = flow_regimes(river, flows)
    at = describe_locations(river.given, sources).reach
    waters = {
        name: own.reaches[["flow_m3_s"]].assign(wet_fraction=1.0 * ~reach_kinds(own).is_dry)
        for name, own in regimes.items()
    }
    checks = pd.concat(
        {name: own.loc[at].set_axis(at.index) for name, own in waters.items()},
        names=["regime", "spill"],
    )
    locations = describe_locations(river.given, candidates).rename_axis("site")
    first_regime = next(iter(regimes.values()))
    locations["flow_m3_s"] = first_regime.reaches.flow_m3_s[locations.reach].to_numpy()
    _warn_of_the_water(river, checks)
    has_one_mass = (masses == spill.mass_kg).all()
    text = sentence(
        "{spills:,} spills of {mass} on {river}, watched at {sites:,} sites.",
        spills=len(sources),
        mass=Quantity(spill.mass_kg, "kg", spec="g") if has_one_mass else "their own masses",
        river=river.name,
        sites=len(candidates),
    )
    if flows is not None:
        text += f" Flows: {listing(regimes)}."
    return Spills(
        checks=checks.droplevel("regime") if len(regimes) == 1 else checks,
        sites=tuple(candidates),
        mass_kg=spill.mass_kg,
        flow_error_percent=0.0,
        engine="river",
        weights=weights.rename_axis("spill"),
        locations=locations.replace("", None).dropna(axis=1, how="all"),
        caveats=(),
        rivers=regimes,
        _text=text,
        _watched=tuple(watched),
        _spill=spill,
        _starts_h=np.zeros(len(checks)),
        _plumes=RiverPlumes.of(list(regimes.values()), spill, spills, watched, n_jobs),
        _map=RiverMap(first_regime, sources, candidates),
    )


def _lengths_m(river: River, sources: Mapping[str, Location]) -> pd.Series:
    """A reach is shared among the spills in it. A node stands for half of each reach that ends there."""
    reaches = river.reaches
    at_ends = pd.concat(
        [reaches.length_m.set_axis(reaches[end]) for end in ("upstream", "downstream")]
    )
    at_nodes = at_ends.groupby(level=0).sum()
    locations = pd.DataFrame(sources.values(), list(sources), Location._fields)
    whole = locations.reach.map(reaches.length_m).fillna(locations.node.map(at_nodes / 2))
    return (whole / locations.groupby(["node", "reach"]).reach.transform("size")).rename("length_m")


def _warn_of_the_water(river: River, checks: pd.DataFrame) -> None:
    dry = checks.index.get_level_values("spill")[checks.wet_fraction == 0].unique()
    if len(dry) == 1:
        warn(
            f"The spill at {dry[0]} is in a dry reach, which is given a trickle. It may wait there for rain."
        )
    elif len(dry) > 1:
        warn(
            f"The spills at {listing(dry, 4)} are in dry reaches, each given a trickle. They may wait there for rain."
        )
    kind = reach_kinds(river).kind
    if (kind == "pool").any():
        warn(
            f"{(kind == 'pool').sum():,} reaches are lakes or pools, taken as mixed. "
            "Wind or layers can bring a spill across far sooner."
        )
    if (kind == "tidal").any():
        warn(
            f"{(kind == 'tidal').sum():,} reaches are tidal, and taken as steady. A SWMM model can follow the tide."
        )
