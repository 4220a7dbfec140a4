"""The network that every study starts from, and a river's tables edited in place."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from tests.rivers.random_rivers import random_river
from tests.strategies import SEEDS
from wqlab import InputError, ModelWarning, data_path, monitoring, rivers
from wqlab.rivers._for_studies import Location, ReachNetwork

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")


def cut_at_random(seed):
    river = rivers.read_river(random_river(seed).reaches)
    rng = np.random.default_rng(seed)
    fractions = [*rng.random(8), 0.5, 0.5, 0, 1]  # 0.5 is also where a backwater is split
    locations = [
        Location(reach=str(rng.choice(river.reaches.index)), fraction=fraction)
        for fraction in fractions
    ]
    return river, locations, ReachNetwork.of(river, locations)


@given(SEEDS)
def test_cutting_keeps_lengths_and_flows_and_puts_a_node_at_each_place(seed):
    river, locations, network = cut_at_random(seed)
    subreaches = network.subreaches
    by_reach = subreaches.groupby("reach")
    lengths_m = by_reach.length_m.sum()[river.reaches.index]
    assert lengths_m.to_numpy() == pytest.approx(river.reaches.length_m.to_numpy())
    flows_m3_s = river.reaches.flow_m3_s[subreaches.reach]
    assert (subreaches.flow_m3_s.to_numpy() == flows_m3_s.to_numpy()).all()
    assert subreaches.weir_height_m.count() == 1

    for location, node in zip(locations, network.node_numbers(locations), strict=True):
        parts = by_reach.get_group(location.reach)
        above_m = parts.length_m[parts.end <= node].sum()
        assert above_m == pytest.approx(location.fraction * river.reaches.length_m[location.reach])


@given(SEEDS)
def test_order_and_connections_are_those_of_networkx(seed):
    _, _, network = cut_at_random(seed)
    subreaches = network.subreaches
    graph = nx.MultiDiGraph(list(zip(subreaches.start, subreaches.end, strict=True)))
    assert (subreaches.start < subreaches.end).all()
    assert subreaches.groupby("start").share.sum().max() <= 1 + 1e-12

    for node in range(0, len(network.nodes), 5):
        is_below = subreaches.start.isin({node, *nx.descendants(graph, node)})
        is_above = subreaches.end.isin({node, *nx.ancestors(graph, node)})
        assert (network.below([node]) == is_below).all()
        assert (network.above([node]) == is_above).all()
    main_path = subreaches.iloc[network.main_path(network.nodes.index.get_loc("n0"))]
    assert main_path.reach.unique().tolist() == ["r0", "r1", "r2", "r3", "r4", "r5", "tail"]


def peak_h(river):
    forecast = rivers.forecast(river, spill_at="Injection", mass_kg=10, places=["S4"])
    return forecast.table.peak_h["S4"]


@pytest.mark.parametrize("table", ["reaches", "given"])
def test_an_edited_value_counts_everywhere_as_if_it_had_been_given(table, tmp_path):
    river = rivers.read_river(data_path("rivers/antietam"))
    before_h = peak_h(river)
    hours_before = river.travel.hours
    getattr(river, table)["velocity_m_s"] = 2 * river.reaches.velocity_m_s

    after_h = peak_h(river)
    assert after_h == pytest.approx(before_h / 2, rel=0.02)
    assert river.travel.hours.to_numpy() == pytest.approx(hours_before.to_numpy() / 2)

    river.save(tmp_path / "saved")
    same_flow = river.scaled("Injection", flow_m3_s=river.reaches.flow_m3_s.iloc[0])
    for derived in (
        same_flow,
        river.above("S8"),
        river.with_places({"x": "S1"}),
        tmp_path / "saved",
    ):
        assert peak_h(derived) == pytest.approx(after_h, rel=1e-6)
    spills = monitoring.simulate_spills(
        river, duration_h=0.1, spill_nodes=["Injection"], sites=["S4"]
    )
    assert spills.concentrations("Injection").S4.idxmax() / 60 == pytest.approx(after_h, rel=0.01)


def set_column(column, value):
    def edit(table):
        table[column] = value

    return edit


def drop_last_row(table):
    table.drop(table.index[-1], inplace=True)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (set_column("velocity_m_s", -1.0), "velocity_m_s of .* must be a number above 0"),
        (set_column("flow_m3_s", "high"), "flow_m3_s of .* must be a number from 0"),
        (set_column("length_m", np.nan), "length_m of .* must be a number above 0"),
        (drop_last_row, "Only values can be edited"),
        (set_column("downstream", "sea"), "Only values can be edited"),
    ],
)
def test_an_impossible_edit_is_refused(edit, message):
    river = rivers.read_river(data_path("rivers/antietam"))
    edit(river.reaches)
    with pytest.raises(InputError, match=message):
        peak_h(river)


def test_sorting_and_added_columns_change_nothing():
    river = rivers.read_river(data_path("rivers/antietam"))
    before_h = peak_h(river)
    river.reaches[["note", "kind", "start_km"]] = "checked"
    assert peak_h(river) == before_h
    river.reaches.sort_values("length_m", inplace=True)
    assert peak_h(river) == before_h


def test_an_edited_error_of_the_flow_outlasts_another_edit():
    river = rivers.read_river(data_path("rivers/antietam"))

    def highest_mg_l():
        forecast = rivers.forecast(river, spill_at="Injection", mass_kg=10, places="S4")
        return forecast.table.peak_mg_l_high["S4"]

    as_read = highest_mg_l()
    river.errors["flow"] = 1.0
    widened = highest_mg_l()
    river.reaches["length_m"] += 1e-3
    assert highest_mg_l() == pytest.approx(widened, rel=1e-4)
    assert widened > 1.5 * as_read


def test_a_river_with_more_places_is_edited_by_itself():
    river = rivers.read_river(data_path("rivers/antietam"))
    before_h = peak_h(river)
    other = river.with_places({"x": "S1"})
    other.reaches["velocity_m_s"] *= 2
    assert peak_h(other) < 0.6 * before_h
    assert peak_h(river) == before_h


def test_a_forecast_has_its_rivers_warnings_and_its_own():
    reaches = pd.DataFrame(
        {"reach": ["a", "lake"], "upstream": list("12"), "downstream": list("23"), "length_m": 900}
    )
    river = rivers.read_river(reaches.assign(flow_m3_s=1, kind=["", "pool"]))
    with pytest.warns(ModelWarning):
        in_flood = river.scaled("1", flow_m3_s=100)
        forecast = rivers.forecast(in_flood, spill_at="1", mass_kg=1, places=["lake"])
    gauge, lake = forecast.warnings
    assert "The gauge reads 100 times" in gauge
    assert "a lake or a pool (lake)" in lake
    assert river.warnings == ()
