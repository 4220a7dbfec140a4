"""A report's words, units, page and maps."""

import json
import re
import warnings
from importlib import metadata
from itertools import combinations

import matplotlib.pyplot as plt
import pandas as pd
import pint
import pyogrio
import pytest
from matplotlib.text import Annotation, Text

from wqlab import InputError, ModelWarning, data_path, rivers, sensors
from wqlab._core._errors import warn
from wqlab._core._estimate import Estimate
from wqlab._core._text import Quantity, sentence
from wqlab._plot._style import literal
from wqlab.report import Report
from wqlab.report._wording import Wording

SI = Wording(is_us=False)
UNITS = pint.UnitRegistry()


@pytest.fixture
def report(tmp_path):
    with plt.rc_context():
        yield Report("test", "A <b> title", output_dir=tmp_path, parameters={}, units="US")


def page_of(report):
    report.finish()
    return (report.folder / "report.html").read_text(encoding="utf-8")


def geojson_of(report, name):
    return json.loads((report.folder / f"{name}.geojson").read_text(encoding="utf-8"))["features"]


def zoomable_data(report):
    script = re.search('<script type="application/json">(.*?)</script>', page_of(report))
    return json.loads(script.group(1))


def test_headings_are_words_with_units_and_numbers_have_three_digits():
    columns = {
        "has_demand": [True],
        "worst_5_percent": [57166.2],
        "peak_mg_l": [0.47423],
        "reliability": [0.9044],
        "longitude": [-76.791234],
        "time_min": [float("inf")],
        "label": ["weir_km"],
        "cost": [float("nan")],
    }
    assert SI.table(pd.DataFrame(columns)).iloc[0].to_dict() == {
        "Has demand": "yes",
        "Worst 5, %": "57,200",
        "Peak, mg/L": "0.474",
        "Reliability, %": "90.4",
        "Longitude": "-76.79123",
        "Time, min": "never",
        "Label": "weir_km",
        "Cost": "",
    }


@pytest.mark.parametrize(
    ("name", "heading", "si", "us"),
    [
        ("flow_m3_s", "Flow, cfs", "m**3/s", "ft**3/s"),
        ("dispersion_m2_s", "Dispersion, ft²/s", "m**2/s", "ft**2/s"),
        ("velocity_m_s", "Velocity, ft/s", "m/s", "ft/s"),
        ("bod_kg_day", "BOD, lb/day", "kg/day", "lb/day"),
        ("drainage_km2", "Drainage, mi²", "km**2", "mi**2"),
        ("volume_m3", "Volume, gal", "m**3", "gallon"),
        ("km", "Distance, mi", "km", "mi"),
        ("Mass, kg", "Mass, lb", "kg", "lb"),
        ("length_m", "Length, ft", "m", "ft"),
        ("length_m_low", "Length, ft: low", "m", "ft"),
        ("peak_mg_l", "Peak, mg/L", "mg/L", "mg/L"),
    ],
)
def test_us_units_equal_pints(name, heading, si, us):
    shown = Wording(is_us=True).heading(name)
    assert shown.words == heading
    assert shown.factor == pytest.approx(UNITS.Quantity(1, si).m_as(us))


def test_sentences_change_their_units_but_not_the_users_names():
    wording = Wording(is_us=True)
    wording.protect(["5 km bridge", "km 12", "Town"])
    text = (
        "Open 5 km bridge at 06:30 to 2.5 m³/s, at km 16.1 and km 12: "
        "1,000 m³, from 0.3 to 1 m/s, 7 min, S2 m."
    )
    assert wording.sentence(text) == (
        "Open 5 km bridge at 06:30 to 88.3 cfs, at mile 10.0 and km 12: "
        "264,000 gal, from 0.984 to 3.28 ft/s, 7 min, S2 m."
    )
    assert SI.sentence(text) == text
    assert (
        wording.sentence("Set 7 to 1 m³/s for 10 kg (5 to 20 kg)")
        == "Set 7 to 35.3 cfs for 22 lb (11 to 44.1 lb)"
    )


@pytest.mark.parametrize(
    ("si", "us"),
    [
        ("between 5 and 10 km", "between 3.11 and 6.21 mi"),
        ("5 to 10 km", "3.11 to 6.21 mi"),
        ("It lies 5 to 10 km below.", "It lies 3.11 to 6.21 mi below."),
        ("from 10 to 5 km", "from 6.21 to 3.11 mi"),
        ("from -10 to -5 m", "from -32.8 to -16.4 ft"),
        ("a gap 5-10 km long", "a gap 3.11-6.21 mi long"),
        ("Option 1 - 20 km of pipe", "Option 1 - 20 km of pipe"),
        ("a gap of 5 - 10 km", "a gap of 3.11 - 6.21 mi"),
        ("5 – 10 km", "3.11 – 6.21 mi"),
        ("5 or 10 km", "3.11 or 6.21 mi"),
        ("5, 10 and 20 km", "3.11, 6.21 and 12.4 mi"),
        ("5, 10, or 20 km", "3.11, 6.21, or 12.4 mi"),
        ("1,000 to 2,000 kg", "2,200 to 4,410 lb"),
        (".5 to 1e1 km", "0.311 to 6.21 mi"),
        ("5 ± 1 km", "3.11 ± 0.621 mi"),
        ("5 km ± 1 long", "3.11 mi ± 0.621 long"),
        ("5 km ± 10 %", "3.11 mi ± 10 %"),
        ("10 kg (5 to 20)", "22 lb (11 to 44.1)"),
        ("from 5 km to 10.", "from 3.11 mi to 6.21."),
        ("from 5 km to 10 km", "from 3.11 mi to 6.21 mi"),
        ("km 5 to 10 is dry", "mile 3.1 to 6.2 is dry"),
        ("between km 5 and 10 it is dry", "between mile 3.1 and 6.2 it is dry"),
        ("at km 5, 10 and 20.", "at mile 3.1, 6.2 and 12.4."),
        ("At km 5, 3 intakes close", "At mile 3.1, 3 intakes close"),
        ("at km 5 to 10 m³/s", "at mile 3.1 to 353 cfs"),
        ("at km 5 to 0.25 mg/L", "at mile 3.1 to 0.25 mg/L"),
        ("at 06:30 to 5 m³/s", "at 06:30 to 177 cfs"),
        ("on 2027-03-04 to 5 m³/s", "on 2027-03-04 to 177 cfs"),
        ("raise gate 2 to 5 m³/s", "raise gate 2 to 177 cfs"),
        ("raise gate 2 by 5 m³/s", "raise gate 2 by 177 cfs"),
        ("raise gate 2 from 1 to 5 m³/s", "raise gate 2 from 35.3 to 177 cfs"),
        ("open gates 2 and 3 to 5 m³/s", "open gates 2 and 3 to 177 cfs"),
        ("at station 3, 5 to 10 km below", "at station 3, 3.11 to 6.21 mi below"),
        ("In 1970, 10 kg went in", "In 1970, 22 lb went in"),
    ],
)
def test_numbers_that_share_a_unit_in_a_plain_string_are_converted_together(si, us):
    assert Wording(is_us=True).sentence(si) == us


@pytest.mark.parametrize(
    "text",
    [
        "raise Dracsani 2 to 5 m³/s",
        "km 5 and 10 others",
        "1/2 km",
        "1,5 km",
        "1 000 m",
        "3 x 10 kg",
        "Canal 3 km 12",
        "10 kg (1 to 3)",
        "5 m^3",
        "5 vs 10 km",
        "10 kg (95 % interval 5 to 20)",
        "between 5 km and 10 it is dry",
    ],
)
def test_an_ambiguous_phrase_stays_in_si(text):
    assert Wording(is_us=True).sentence(text) == text


BRIDGE = sentence(
    "5 km bridge, at {at}, has {flow}",
    at=Quantity(42, "km", is_chainage=True),
    flow=Quantity(2, "m³/s"),
)
BRIDGE_IN_US = "5 km bridge, at mile 26.1, has 70.6 cfs"


@pytest.mark.parametrize(
    "write",
    [
        lambda report: report.lead(BRIDGE, ""),
        lambda report: report.lead("Do this", BRIDGE),
        lambda report: report.say(BRIDGE),
        lambda report: warn(BRIDGE),
        lambda report: report.table("t", pd.DataFrame({"a": [1]}), BRIDGE),
        lambda report: report.table("t", pd.DataFrame({"a": [BRIDGE]}, dtype=object), ""),
        lambda report: report.table("t", pd.DataFrame({"a": [(BRIDGE, "b")]}), ""),
        lambda report: report.table(
            "t", pd.DataFrame({"a": [1]}, pd.Index([BRIDGE], dtype=object)), ""
        ),
        lambda report: report.figure("f", plt.figure(), BRIDGE),
    ],
)
def test_a_text_is_written_from_its_quantities_in_every_output(report, write, monkeypatch):
    outputs = []
    monkeypatch.setattr("wqlab.report._report.display", outputs.append)
    warnings.simplefilter("always", ModelWarning)
    write(report)
    assert [BRIDGE_IN_US in output for output in outputs[-1].values()] == [True, True, True]
    assert BRIDGE_IN_US in page_of(report)


def test_a_label_in_a_figure_stays_but_quantities_change(report):
    ax = plt.axes(xlabel="Distance below " + literal("5 km bridge") + ", km", title=BRIDGE)
    ax.plot([0, 1], label=literal("km 12"))
    ax.plot([0, 1], label="The user's 10 km")
    legend = ax.legend()
    report.figure("profile", ax, "")
    assert ax.get_xlabel() == "Distance below 5 km bridge, mi"
    assert BRIDGE_IN_US in (ax.get_title("left"), ax.get_title())
    assert [text.get_text() for text in legend.texts] == ["km 12", "The user's 6.21 mi"]


def test_a_number_is_in_the_reports_units_however_it_is_joined(report):
    number = report.number(2, "m³/s")
    assert number == "70.6 cfs"
    report.say("At 10 km: " + number + " for 5 km")
    report.say(sentence("5 km bridge: {number}", number=number))
    page = page_of(report)
    assert "At 6.21 mi: 70.6 cfs for 3.11 mi" in page
    assert "5 km bridge: 70.6 cfs" in page


def test_headings_that_are_labels_stay_and_files_stay_in_si(report):
    report.table("times", pd.DataFrame({"weir_km": [10.0]}), "Times", are_labels=True)
    report.table("flows", pd.DataFrame({"flow_m3_s": [1.0]}), "Flows")
    page = page_of(report)
    assert all(
        cell in page
        for cell in ("<th>weir_km</th>", "<td>10</td>", "<th>Flow, cfs</th>", "<td>35.3</td>")
    )
    assert (report.folder / "flows.csv").read_text() == "flow_m3_s\n1\n" and "<b>" not in page


def test_an_axis_in_miles_has_its_ticks_at_the_right_km(report):
    ax = plt.axes(xlim=(0, 100), xlabel="Distance, km")
    report.figure("profile", ax, "")
    assert ax.get_xlabel() == "Distance, mi" and len(ax.get_xticks()) > 3
    assert ax.get_xticks() == pytest.approx(
        [1.609344 * float(tick.get_text()) for tick in ax.get_xticklabels()]
    )


def test_the_first_screen_has_the_warnings_that_came_before_the_decision(report):
    warnings.simplefilter("always", ModelWarning)
    report.say("An input")
    warnings.warn("About the decision", ModelWarning, stacklevel=1)
    report.lead("Do this", "Fairly")
    warnings.warn("About an aside", ModelWarning, stacklevel=1)
    order = re.findall("Do this|Fairly|About the decision|An input|About an aside", page_of(report))
    assert order == ["Do this", "Fairly", "About the decision", "An input", "About an aside"]


def test_the_record_has_the_installed_versions(report):
    report.finish()
    versions = json.loads((report.folder / "run.json").read_text(encoding="utf-8"))["versions"]
    del versions["python"]
    assert {"wqlab", "numpy", "bokeh"} <= set(versions)
    assert versions == {name: metadata.version(name) for name in versions}


def test_other_units_are_refused(tmp_path):
    with pytest.raises(InputError, match="units"):
        Report("test", "", output_dir=tmp_path, units="imperial")


def test_an_estimate_has_the_digits_that_its_interval_deserves():
    assert repr(Estimate(0.47423, 0.46041, 0.48809)) == "0.474 (95 % interval 0.46 to 0.488)"
    assert (
        repr(Estimate(827345.0, 743210.0, 911480.0)) == "830,000 (95 % interval 740,000 to 910,000)"
    )


def test_gdal_reads_a_map_with_its_values(report):
    network = sensors.example_network("Net3")
    report.map("design", network.plot(nodes=["35"], links=["10"]), "", points=network.node_table)
    meta, _, shapes, values = pyogrio.raw.read(report.folder / "design.geojson")
    table = pd.DataFrame(dict(zip(meta["fields"], values, strict=True)))
    assert len(shapes) == len(network.nodes) + len(network.links) + 1
    assert sorted(table.name[table.kind == "Sensor"]) == ["10", "35"]
    assert (table.kind == "Tank").sum() == 3

    features = geojson_of(report, "design")
    (sensor,) = (feature for feature in features if feature["properties"]["name"] == "35")
    assert sensor["geometry"]["coordinates"] == list(network.layout.coordinates["35"])
    assert sensor["properties"]["has_demand"] is True


def test_a_diagram_zooms_but_is_no_geojson(report):
    report.map("river", rivers.read_river(data_path("rivers/antietam")).plot(), "")
    assert "Distance down Antietam Creek, mi" in page_of(report)
    assert not list(report.folder.glob("*.geojson"))


def test_names_on_a_map_do_not_overlap():
    network = sensors.example_network("ky4")
    ax = network.plot(nodes=network.nodes[:200:10])
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in ax.texts if isinstance(text, Annotation)]
    assert len(boxes) == 20 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_a_sensor_on_a_pipe_has_that_pipes_values_and_not_a_namesake_nodes(report):
    network = sensors.example_network("Net3")
    report.map(
        "design",
        network.plot(links=["193"]),
        "",
        points=network.node_table,
        lines=network.link_table,
    )
    rows = [feature["properties"] for feature in geojson_of(report, "design")]
    type_by_kind = {row["kind"]: row["type"] for row in rows if row["name"] == "193"}
    assert type_by_kind == {"Node": "junction", "Link": "pipe", "Sensor": "pipe"}


def test_two_plots_on_one_axes_are_one_map_until_the_axes_are_cleared(report):
    network = sensors.example_network("Net3")
    ax = network.plot(network.plot(nodes=["35"]), nodes=["15"])
    report.map("both", ax, "")
    ax.clear()
    report.map("last", network.plot(ax, nodes=["10"]), "")

    for name, expected in (("both", ["15", "35"]), ("last", ["10"])):
        rows = [feature["properties"] for feature in geojson_of(report, name)]
        assert len(rows) == len(network.nodes) + len(network.links)
        assert sorted(row["name"] for row in rows if row["kind"] == "Sensor") == expected


def test_axes_without_a_map_are_a_figure(report):
    report.map("chart", plt.axes(), "")
    assert "Bokeh" not in page_of(report)
    assert sorted(path.name for path in report.folder.iterdir()) == [
        "chart.png",
        "report.html",
        "run.json",
    ]


def test_the_pointer_writes_a_text_from_its_quantities(report):
    river = rivers.read_river(data_path("rivers/antietam")).with_places({"km 12": "S1"})
    ax = river.plot()
    report.map(
        "river", ax, "", points=pd.DataFrame({"note": [BRIDGE], "depth_m": [1.0]}, ["km 12"])
    )
    assert (
        f"Place km 12\nNote: {BRIDGE_IN_US}\nDepth, ft: 3.28"
        in zoomable_data(report)["points"]["about"]
    )
    assert "km 12" in [text.get_text() for text in ax.texts]
