"""Spills all over a `River`, in one or several flow regimes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._text import Quantity, Text, sentence
from wqlab.monitoring._inputs.default_sites import default_sites, midpoints
from wqlab.monitoring._inputs.river_options import (
    RegimesLike,
    SpillSources,
    flow_regimes,
    locate_option,
    read_hazards,
)
from wqlab.monitoring._model.plumes import SpillSettings
from wqlab.monitoring._plots.maps import RiverMap
from wqlab.monitoring._results.spills import Spills
from wqlab.rivers import River
from wqlab.rivers._for_studies import (
    Location,
    PlacesLike,
    Spill,
    describe_locations,
    reach_kinds,
)


def spills_on_river(
    river: River,
    settings: SpillSettings,
    *,
    spill_nodes: PlacesLike | None,
    hazards: TableLike | None,
    sites: PlacesLike | None,
    flows: RegimesLike | None,
    encoding: str | None,
    n_jobs: int | None,
) -> Spills:
    """Do the work of `simulate_spills` on a river. The options are that function's."""
    from wqlab.monitoring._model.river_plumes import RiverPlumes  # Numba is slow to import

    if hazards is None:
        sources = _sources_by_length(river, spill_nodes, settings.mass_kg)
    elif spill_nodes is None:
        sources = read_hazards(river, hazards, settings.mass_kg, encoding)
    else:
        raise InputError("Give either spill_nodes or hazards.")
    masses_kg = sources.masses_kg.tolist()
    spills = {
        name: Spill(location, mass_kg, settings.duration_h, settings.decay_per_day)
        for (name, location), mass_kg in zip(sources.locations.items(), masses_kg, strict=True)
    }

    candidates = default_sites(river) if sites is None else locate_option(river, "sites", sites)
    watched = dict(candidates)
    other_intakes = [name for name in settings.warning_needed_h if name not in candidates]
    if other_intakes:
        watched |= locate_option(river, "intakes", other_intakes)

    regimes = flow_regimes(river, flows)
    first_regime = next(iter(regimes.values()))
    checks = _water_at_sources(river, regimes, sources.locations)
    _warn_of_dry_reaches(checks)
    _warn_of_pools_and_tides(river)

    description = _describe(river, sources, settings, n_sites=len(candidates))
    if flows is not None:
        description += f" Flows: {listing(regimes)}."
    return Spills(
        checks=checks.droplevel("regime") if len(regimes) == 1 else checks,
        sites=tuple(candidates),
        mass_kg=settings.mass_kg,
        flow_error_percent=0.0,
        engine="river",
        weights=sources.weights.rename_axis("spill"),
        locations=_site_table(river, first_regime, candidates),
        caveats=(),
        rivers=regimes,
        _description=description,
        _watched=tuple(watched),
        _settings=settings,
        _starts_h=np.zeros(len(checks)),
        _plumes=RiverPlumes.of(list(regimes.values()), settings, spills, watched, n_jobs),
        _map=RiverMap(first_regime, sources.locations, candidates),
    )


def _sources_by_length(
    river: River, spill_nodes: PlacesLike | None, mass_kg: float
) -> SpillSources:
    """Return spills of one mass, each weighted by the length of channel that it stands for."""
    locations = midpoints(river.reaches.index)
    if spill_nodes is not None:
        locations = locate_option(river, "spill_nodes", spill_nodes)
    return SpillSources(locations, _lengths_m(river, locations), np.full(len(locations), mass_kg))


def _lengths_m(river: River, sources: Mapping[str, Location]) -> pd.Series:
    """Return the length of channel that each source stands for.

    A source in a reach stands for that reach, and one at a node for half of each reach that starts
    or ends there. Sources in one reach, or at one node, share its length equally.
    """
    reaches = river.reaches
    by_upstream_node = reaches.length_m.set_axis(reaches.upstream)
    by_downstream_node = reaches.length_m.set_axis(reaches.downstream)
    node_lengths_m = pd.concat([by_upstream_node, by_downstream_node]).groupby(level=0).sum() / 2

    locations = pd.DataFrame(sources.values(), index=list(sources), columns=Location._fields)
    lengths_m = locations.reach.map(reaches.length_m).fillna(locations.node.map(node_lengths_m))
    n_sharing = locations.groupby(["node", "reach"]).reach.transform("size")
    return (lengths_m / n_sharing).rename("length_m")


def _water_at_sources(
    river: River, regimes: Mapping[str, River], sources: Mapping[str, Location]
) -> pd.DataFrame:
    """Return the `flow_m3_s` and the `wet_fraction` of each spill's reach, by (regime, spill)."""
    reach_of_spill = describe_locations(river.given, sources).reach
    tables = {}
    for name, regime in regimes.items():
        is_wet = ~reach_kinds(regime).is_dry
        by_reach = regime.reaches[["flow_m3_s"]].assign(wet_fraction=is_wet.astype(float))
        tables[name] = by_reach.loc[reach_of_spill].set_axis(reach_of_spill.index)
    return pd.concat(tables, names=["regime", "spill"])


def _site_table(river: River, regime: River, sites: Mapping[str, Location]) -> pd.DataFrame:
    """Say where each site is, and give its flow in one regime. Empty columns are left out."""
    table = describe_locations(river.given, sites).rename_axis("site")
    table["flow_m3_s"] = regime.reaches.flow_m3_s[table.reach].to_numpy()
    return table.replace("", None).dropna(axis=1, how="all")


def _describe(river: River, sources: SpillSources, settings: SpillSettings, n_sites: int) -> Text:
    has_one_mass = (sources.masses_kg == settings.mass_kg).all()
    return sentence(
        "{spills:,} spills of {mass} on {river}, watched at {sites:,} sites.",
        spills=len(sources.locations),
        mass=Quantity(settings.mass_kg, "kg", spec="g") if has_one_mass else "the hazards' masses",
        river=river.name,
        sites=n_sites,
    )


def _warn_of_dry_reaches(checks: pd.DataFrame) -> None:
    dry = checks.index.get_level_values("spill")[checks.wet_fraction == 0].unique()
    if len(dry) == 1:
        warn(
            f"The spill at {dry[0]} is in a dry reach, which is modelled with a trickle of flow. "
            "In reality the spill may stay there until it rains."
        )
    elif len(dry) > 1:
        warn(
            f"The spills at {listing(dry, 4)} are in dry reaches, which are modelled with a "
            "trickle of flow. In reality the spills may stay there until it rains."
        )


def _warn_of_pools_and_tides(river: River) -> None:
    kinds = reach_kinds(river).kind
    n_pools = (kinds == "pool").sum()
    if n_pools:
        warn(
            f"Reaches that are lakes or pools ({n_pools:,}) are modelled as fully mixed. "
            "Wind or stratification can carry a spill across them far sooner."
        )
    n_tidal = (kinds == "tidal").sum()
    if n_tidal:
        warn(
            f"Reaches that are tidal ({n_tidal:,}) are modelled with steady flow. "
            "A SWMM model can follow the tide."
        )
