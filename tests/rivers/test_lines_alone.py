"""A network from lines alone, and every flow from one."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely

from benchmarks import lines_alone
from benchmarks.samples import SAMPLES
from wqlab import InputError, rivers, workflows
from wqlab._core._errors import collected
from wqlab.rivers._graph import downstream_order, node_flows
from wqlab.rivers._read.lines import geodesic_lengths_m, network_from_lines

pytestmark = pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")
needs_samples = pytest.mark.skipif(not SAMPLES.exists(), reason="the public samples are absent")

KM_PER_DEGREE = np.array([111.31949, 110.57428])  # at the equator, on WGS84
FORK = {"left": [(-3, 4), (0, 0)], "right": [(0, 3), (0, 0)], "stem": [(0, 0), (0, -2)]}
ISLAND = {
    "top": [(0, 9), (0, 4)],
    "straight": [(0, 4), (0, 2)],
    "around": [(0, 4), (1, 3), (0, 2)],
    "bottom": [(0, 2), (0, 0)],
}


def line(points_km):
    return shapely.LineString(np.array(points_km) / KM_PER_DEGREE)


def joined(lines_km, **options):
    """The network by label, and its warnings as one text."""
    lines = np.array([line(points) for points in lines_km.values()])
    with collected() as messages:
        network = network_from_lines(lines, "map", labels=list(lines_km), **options)
    return network.set_index("reach"), " ".join(messages)


def links(network):
    return network[["upstream", "downstream"]].to_dict("index")


def outlets(network):
    return list(network.index[~network.downstream.isin(network.upstream)])


def backwards(lines_km, labels):
    return {name: points[::-1] if name in labels else points for name, points in lines_km.items()}


def comb(count):
    """A stem that runs to (0, 0), with a tributary of two lines at each of its nodes."""
    lines = {}
    for x in range(count):
        lines[f"stem {x}"] = [(x + 1, 0), (x, 0)]
        lines[f"lower {x}"] = [(x + 1, 1), (x + 1, 0)]
        lines[f"upper {x}"] = [(x + 1, 2), (x + 1, 1)]
    return lines


def write(folder, lines_km):
    features = [
        {"type": "Feature", "properties": {"id": name}, "geometry": line(points).__geo_interface__}
        for name, points in lines_km.items()
    ]
    path = folder / "lines.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def test_lengths_are_geodesic_and_skip_the_gaps_between_parts():
    quadrant = shapely.LineString([(0, 0), (0, 90)])
    parts = shapely.MultiLineString([[(0, 0), (1, 0)], [(5, 0), (6, 0)]])
    lengths_m = geodesic_lengths_m(np.array([quadrant, None, parts]))
    np.testing.assert_allclose(lengths_m, [10_001_965.73, np.nan, 2 * 111_319.49])


@pytest.mark.parametrize("gap_km", [0, 0.003, -0.003])
def test_a_tributary_splits_the_line_on_which_it_ends(gap_km):
    network, messages = joined({"main": [(0, 4), (0, 0)], "side": [(2, 3), (gap_km, 3)]})
    assert network.length_m[["main.1", "main.2"]].tolist() == pytest.approx([1000, 3000])
    assert network.downstream["side"] == network.upstream["main.2"]
    assert not messages


def test_a_line_of_many_vertices_is_cut_at_each_tributary():
    lines = {f"side {y}": [(1, y), (0.002, y)] for y in range(1, 10)}
    network, _ = joined({"main": np.linspace((0, 10), (0, 0), 999), **lines})
    assert network.length_m.filter(like="main").tolist() == pytest.approx([1000] * 10)


def test_lines_that_cross_or_are_apart_do_not_join():
    lines = {"main": [(0, 9), (0, 0)], "aqueduct": [(-1, 5), (1, 5)], "far": [(2, 3), (0.02, 3)]}
    network, messages = joined(lines)
    assert list(network.index) == ["main"]
    assert "aqueduct, far" in messages
    assert list(joined(lines, basin_of="aqueduct")[0].index) == ["aqueduct"]
    assert list(joined(lines, join_within_m=30)[0].index) == ["main.1", "main.2", "far"]


def test_ends_that_miss_each_other_join_and_short_lines_survive():
    rng = np.random.default_rng(0)
    lines = {name: points + rng.uniform(-1e-3, 1e-3, (2, 2)) for name, points in comb(6).items()}
    assert links(joined(lines)[0]) == links(joined(comb(6))[0])

    culvert = {"a": [(0, 1), (0, 0.004)], "b": [(0, 0.004), (0, 0.002)], "c": [(0, 0.002), (0, 0)]}
    assert downstream_order(joined(culvert)[0]).tolist() == [0, 1, 2]


def test_repeats_points_and_rings_are_dropped():
    extra = {
        "again": [(0, -2), (0, 0)],
        "overlap": [(0, 2), (0, 1)],
        "point": [(0, 0), (0, 0)],
        "ring": [(5, 5), (6, 5), (6, 6), (5, 5)],
    }
    network, messages = joined(FORK | extra)
    assert network.length_m.sum() == pytest.approx(10_000)
    assert outlets(network) == ["stem"]
    assert "again, overlap, point, ring" in messages


def test_the_parts_of_one_feature_are_reaches():
    shapes = np.array([None, shapely.MultiLineString([line(points) for points in FORK.values()])])
    network = network_from_lines(shapes, "map")
    assert network.reach.tolist() == ["2.1", "2.2", "2.3"]
    assert network.row.tolist() == [1, 1, 1]


def test_a_file_drawn_upstream_is_turned():
    network, messages = joined(backwards(comb(5), comb(5)))
    assert links(network) == links(joined(comb(5))[0])
    assert "drawn upstream" in messages
    assert "ambiguous" not in messages


@pytest.mark.parametrize("label", [name for name in comb(4) if name != "stem 0"])
def test_any_one_backward_line_is_repaired(label):
    network, messages = joined(backwards(comb(4), [label]))
    expected, _ = joined(comb(4))
    assert links(network) == links(expected)
    assert shapely.equals_exact(network.line, expected.line).all()
    assert label in messages


@pytest.mark.parametrize("seed", range(10))
def test_a_mesh_drawn_at_random_drains_to_its_outlet_without_loops(seed):
    lines = {"mouth": [(0, 0), (-1, -1)]}
    for x, y in np.ndindex(4, 4):
        lines[f"east {x} {y}"] = [(x + 1, y), (x, y)]
        lines[f"north {x} {y}"] = [(x, y + 1), (x, y)]
    turned = np.random.default_rng(seed).choice(list(lines), 16)
    network, _ = joined(backwards(lines, turned), outlet="mouth")
    assert len(downstream_order(network)) == len(lines)
    assert outlets(network) == ["mouth"]


def test_an_ambiguous_outlet_is_named_and_can_be_given():
    delta = FORK | {"west": [(0, -2), (-1, -3)], "east": [(0, -2), (1, -3)]}
    network, messages = joined(delta)
    assert outlets(network) == ["west", "east"]
    assert "ambiguous" in messages

    assert outlets(joined(delta, outlet="east")[0]) == ["east"]
    assert outlets(joined(delta, outlet=tuple(np.array([-1, -3]) / KM_PER_DEGREE))[0]) == ["west"]
    assert joined(delta, outlet=["west", "east"])[1] == ""
    assert "ambiguous" in joined(backwards(FORK, ["stem"]))[1]
    with pytest.raises(InputError, match=r"outlet: .*'north'"):
        joined(delta, outlet="north")


def test_flows_follow_the_length_upstream(tmp_path):
    path = write(tmp_path, FORK)
    river = rivers.read_river(path, outlet_flow_m3_s=20)
    assert river.reaches.flow_m3_s.to_dict() == pytest.approx({"left": 10, "right": 6, "stem": 20})
    assert set(river.origins.flow_m3_s) == {"estimated"}
    assert any("whole basin" in message for message in river.warnings)

    gauged = rivers.read_river(path, places={"weir": "right"}, gauge="weir", gauge_m3_s=6)
    pd.testing.assert_frame_equal(gauged.reaches, river.reaches)
    assert gauged.errors.flow.idxmin() == "right"


def test_a_braid_counts_once_and_its_flows_add_up(tmp_path):
    river = rivers.read_river(write(tmp_path, ISLAND), outlet_flow_m3_s=9 + 8**0.5)
    reaches = river.reaches
    own_m3_s = reaches.groupby("upstream").length_m.sum() / 1000
    nodes = node_flows(reaches).loc[own_m3_s.index]
    np.testing.assert_allclose(nodes.leaving_m3_s - nodes.arriving_m3_s, own_m3_s, rtol=1e-5)
    assert reaches.flow_m3_s["straight"] > reaches.flow_m3_s["around"]
    assert river.errors.flow["straight"] > 3 * river.errors.flow["top"]


def table(**columns):
    ends = {"upstream": ["a", "b", "c"], "downstream": ["c", "c", "d"]}
    return pd.DataFrame({"reach": list(FORK), **ends, "length_m": [5e3, 3e3, 2e3], **columns})


@pytest.mark.parametrize(
    ("columns", "flows_m3_s"),
    [
        ({}, [10, 6, 20]),
        ({"drainage_km2": [10, 70, 100]}, [2, 14, 20]),
        ({"drainage_km2": [50, None, 100]}, [10, 6, 20]),
        ({"flow_m3_s": [1, 3, 4]}, [5, 15, 20]),
    ],
)
def test_one_flow_serves_a_table_of_reaches(columns, flows_m3_s):
    river = rivers.read_river(table(**columns), outlet_flow_m3_s=20)
    assert river.reaches.flow_m3_s.tolist() == pytest.approx(flows_m3_s)


def test_a_branch_that_keeps_the_rivers_name_is_the_main_one():
    ends = {"upstream": list("abbc"), "downstream": list("bccd"), "length_m": [9e3, 1, 2, 1]}
    reaches = pd.DataFrame({"reach": list(ISLAND), **ends, "stream": ["Avon", "", "Avon", "Avon"]})
    flows_m3_s = rivers.read_river(reaches, outlet_flow_m3_s=11).reaches.flow_m3_s
    assert flows_m3_s[["straight", "around"]].tolist() == pytest.approx([1, 10], rel=0.01)


def test_the_wider_error_reaches_the_bands_and_is_saved(tmp_path):
    river = rivers.read_river(table(), outlet_flow_m3_s=20)
    measured = rivers.read_river(table(flow_m3_s=[10, 6, 20]))
    for name in ["flow", "velocity"]:
        assert river.errors[name]["right"] > measured.errors[name]["right"]

    spill = {"spill_at": "b", "mass_kg": 1, "places": ["right"]}
    wide, narrow = (rivers.forecast(each, **spill).table.iloc[0] for each in [river, measured])
    assert wide.peak_mg_l_high > narrow.peak_mg_l_high
    assert wide.arrival_h_low < narrow.arrival_h_low

    river.save(tmp_path / "saved")
    pd.testing.assert_frame_equal(rivers.read_river(tmp_path / "saved").errors, river.errors)
    river.reaches.loc["right", "flow_m3_s"] = 5
    assert rivers.read_river(river).origins.flow_m3_s["right"] == "given"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give the flow at its outlet as outlet_flow_m3_s"),
        ({"outlet_flow_m3_s": 0}, "must be above 0"),
        ({"gauge": "stem"}, "both gauge and gauge_m3_s"),
        ({"gauge": "stem", "gauge_m3_s": 1, "outlet_flow_m3_s": 1}, "not both"),
        ({"outlet_flow_m3_s": 1, "join_within_m": -1}, "join_within_m"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        rivers.read_river(write(tmp_path, FORK), **options)


@pytest.mark.parametrize("flow", [{"outlet_flow_m3_s": 20}, {"gauge": "Works", "gauge_m3_s": 10}])
@pytest.mark.parametrize("command", ["forecast", "dilution", "allocation"])
def test_the_commands_take_lines_alone(tmp_path, command, flow):
    spill = {"spill_time": "2027-03-14", "spill_at": "above left", "mass_kg": 1}
    case = {"stations": {"station": "Works", "reach": "left", "limit_mg_l": 1}, "spill": spill}
    basin = {
        "dischargers": {"discharger": "Works", "reach": "left", "bod_kg_day": 100},
        "technologies": {"discharger": "Works", "removal": [0, 0.5], "cost": [0, 1]},
        "settings": {"temperature_c": 20, "decay_per_day": 0.4},
    }
    tables = {
        "forecast": {"named_places": pd.DataFrame({"place": ["Works"], "reach": "left"})},
        "dilution": {"case": case},
        "allocation": {"basin": basin},
    }
    path = write(tmp_path, backwards(FORK, ["stem"]))
    inputs = workflows.steps(command, river=path, outlet="stem", **flow, **tables[command]).read()
    river = inputs if command == "forecast" else inputs.river
    assert river.reaches.flow_m3_s.tolist() == pytest.approx([10, 6, 20])
    assert any("whole basin" in message for message in inputs.warnings)


@needs_samples
def test_new_hope_creek_from_its_lines():
    river = rivers.read_river(SAMPLES / "gis/new_hope_as_nldi.geojson", outlet_flow_m3_s=7.53)
    assert len(river.reaches) == 746
    assert river.reaches.length_m.sum() == pytest.approx(577_400, rel=1e-3)

    reaches = lines_alone.compare(SAMPLES / "rivers/new_hope.gpkg")
    assert lines_alone.percent_within_2(reaches[reaches.is_larger]) >= 90


@needs_samples
def test_one_feature_of_openstreetmap_gives_a_forecast():
    river = rivers.read_river(SAMPLES / "gis/waterway_Bucharest.gpkg", outlet_flow_m3_s=13)
    assert river.reaches.length_m.sum() == pytest.approx(267_000, rel=0.01)
    head = river.reaches.upstream[river.travel.to_end_km.idxmax()]
    forecast = rivers.forecast(river, spill_at=head, mass_kg=10, places=outlets(river.reaches))
    assert forecast.table.km.iloc[0] > 250
