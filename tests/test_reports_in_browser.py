"""The five reports as a manager opens them. Screenshots and PDFs go to runs/screenshots/."""

import json
import math
import re
import subprocess
import sys

import pandas as pd
import pytest

from tests.browser import SCREENSHOTS, new_page
from wqlab import data_path

pytestmark = pytest.mark.browser
WIDTH = 1366
HEIGHT = 768
SPILL = "South Branch Patapsco River km 12"
MODEL = "name => Bokeh.documents[0].get_model_by_name(name)"
ON_SCREEN = """name => {
    const plot = Bokeh.documents[0].get_model_by_name("plot");
    const data = plot.document.get_model_by_name("points").data;
    const view = Bokeh.index.find_one(plot), box = view.canvas_view.el.getBoundingClientRect();
    const i = data.name.indexOf(name);
    const x = view.frame.x_scale.compute(data.x[i]), y = view.frame.y_scale.compute(data.y[i]);
    return [box.left + x, box.top + y];
}"""
DEGREES_ACROSS_OVER_UP = f"""() => {{
    const {{ x_range: x, y_range: y, inner_width, inner_height }} = ({MODEL})("plot");
    return (x.end - x.start) / inner_width / ((y.end - y.start) / inner_height);
}}"""
SPAN = (
    f"() => {{ const range = ({MODEL})('plot').x_range; return Math.abs(range.end - range.start) }}"
)
WRITTEN = f"() => ({MODEL})('names').data.text"


@pytest.fixture
def page():
    with new_page(WIDTH, HEIGHT) as page:
        troubles = []
        page.on("pageerror", lambda error: troubles.append(str(error)))
        page.on(
            "console", lambda message: message.type == "error" and troubles.append(message.text)
        )
        page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        page.on(
            "request",
            lambda asked: asked.url.startswith(("file:", "data:")) or troubles.append(asked.url),
        )
        page.context.set_offline(True)
        yield page
        assert not troubles


def open_report(page, study, folder, name, **parameters):
    parameters["output_dir"] = folder
    arguments = [word for item in parameters.items() for word in ("-p", *map(str, item))]
    subprocess.run([sys.executable, "-m", "wqlab", "run", study, *arguments], check=True)
    page.goto((folder / "report.html").as_uri())
    page.wait_for_function("() => !document.querySelector('.map:not(.ready)')")
    page.screenshot(path=SCREENSHOTS / f"{name}.png")
    page.screenshot(path=SCREENSHOTS / f"{name}_whole.png", full_page=True)

    for part in (".decision", ".sure", ".lead .warning", ".lead .canvas, .lead img"):
        boxes = [item.bounding_box() for item in page.locator(part).all() if item.is_visible()]
        assert boxes or "warning" in part
        assert all(box["y"] + box["height"] <= HEIGHT for box in boxes), (
            f"{part} is not on the first screen"
        )
    assert page.evaluate("() => document.documentElement.scrollWidth") <= WIDTH
    assert not [
        text
        for text in page.locator("th, td:first-child").all_inner_texts()
        if re.search("[a-z]_[a-z]", text)
    ]
    assert not re.findall(
        r"\b0\.0*[1-9]\d{3,}", " ".join(page.locator(".lead p, main td").all_inner_texts())
    )

    page.emulate_media(media="print")
    assert not page.locator(".map:visible").count()
    assert all(picture.is_visible() for picture in page.locator("figure img").all())
    page.pdf(path=SCREENSHOTS / f"{name}.pdf")
    page.emulate_media(media="screen")
    page.wait_for_timeout(500)


def explore(page, point, name):
    """Find a point by its name, point at it, and zoom in further."""
    page.locator(".canvas").first.scroll_into_view_if_needed()
    whole = page.evaluate(SPAN)
    page.locator(".find input").first.fill(point)
    page.keyboard.press("Enter")
    page.wait_for_function(f"point => ({WRITTEN})().includes(point)", arg=point)
    page.wait_for_timeout(500)
    closer = page.evaluate(SPAN)
    assert closer < whole
    x, y = page.evaluate(ON_SCREEN, point)
    page.mouse.move(x - 1, y)
    page.mouse.move(x, y)
    tip = page.locator(".tip", has_text=point).first
    tip.wait_for()
    said = tip.inner_text()
    page.screenshot(path=SCREENSHOTS / f"{name}_found.png")
    page.mouse.wheel(0, -300)
    page.wait_for_function(f"before => ({SPAN})() < before", arg=closer)
    return said


def features(path):
    return {
        (feature["geometry"]["type"], feature["properties"]["name"]): feature
        for feature in json.loads(path.read_text())["features"]
    }


@pytest.mark.parametrize(
    ("study", "point"),
    [
        ("sensors", "35"),
        ("forecast", "S4"),
        ("monitoring", "6"),
        ("allocation", "Eugene"),
        ("dilution", "Victoria"),
    ],
)
def test_a_report_on_its_example(page, tmp_path, study, point):
    open_report(page, study, tmp_path, study)
    assert point in explore(page, point, study)


def test_labels_stay_text(page, tmp_path):
    labels = ["<img/src=x/onerror=alert(1)>", "</script><b>", "$$x^2$$", "@name{0}"]
    text = data_path("sensors/example_network.inp").read_text()
    for old, label in zip(("31", "32", "13", "23"), labels, strict=True):
        text = text.replace(f" {old} ", f" {label} ")
    network = tmp_path / "town.inp"
    network.write_text(text)
    open_report(
        page,
        "sensors",
        tmp_path / "out",
        "labels",
        network=network,
        horizon_h=6,
        excluded="1,2,3,10,11,12,21,22",
    )
    assert all(label in page.locator(".decision").inner_text() for label in labels)
    for label in labels:
        assert f"Sensor {label}" in explore(page, label, "labels")
        assert ("Point", label) in features(tmp_path / "out/design.geojson")
        page.reload()
        page.wait_for_selector(".map.ready")
    assert not page.locator("b, img[src=x]").count()


def test_sensors_on_bwsn_2(page, tmp_path, samples):
    network = samples / "epanet/BWSN_Network_2.inp"
    open_report(
        page,
        "sensors",
        tmp_path,
        "bwsn_2",
        network=network,
        max_sensors=20,
        start_times_min=0,
        horizon_h=24,
    )
    assert "If attacked water consumed, m³" in explore(page, "JUNCTION-7777", "bwsn_2")
    mapped = features(tmp_path / "design.geojson")
    sensors = {
        name for (_, name), feature in mapped.items() if feature["properties"]["kind"] == "Sensor"
    }
    assert sensors == set(pd.read_csv(tmp_path / "sensors.csv").node) and len(mapped) > 27_000


def on_the_patapsco(study, folder):
    """The dam, the intakes and the dischargers are invented."""
    tables = {
        "forecast": {"places": "place,stream,km\nUpper,Patapsco River,42\nLower,Patapsco River,30"},
        "dilution": {
            "reservoirs": "reservoir,longitude,latitude,max_flow_m3_s\nLiberty,-76.8905,39.3785,30",
            "stations": "station,place,limit_mg_l\nUpper,Patapsco River km "
            "42,0.5\nLower,Patapsco River km 30,0.5",
            "spill": f"spill_time,spill_at,mass_kg\n2027-03-14 06:30,{SPILL},100",
        },
        "allocation": {
            "dischargers": (
                f"discharger,place,bod_kg_day\nMill,{SPILL},3000\nTown,Patapsco River km 42,6000"
            ),
            "technologies": "discharger,cost,removal\n"
            + "\n".join(
                f"{name},{k * k},{0.3 * k:.1f}" for name in ("Mill", "Town") for k in range(4)
            ),
            "settings": "temperature_c,flow_factor,decay_per_day,velocity_noise\n25,0.3,0.5,0.2",
        },
    }
    folder.mkdir()
    for name, text in tables.get(study, {}).items():
        (folder / f"{name}.csv").write_text(text)
    return {
        "forecast": {
            "spill_at": SPILL,
            "named_places": folder / "places.csv",
            "mass_kg": 50,
            "spill_time": "2027-03-14 06:30",
            "limit_mg_l": 0.2,
        },
        "monitoring": {"stations": 10},
        "dilution": {"case": folder, "scenarios": 20, "fresh_scenarios": 50},
        "allocation": {
            "basin": folder,
            "standard_mg_l": 6,
            "scenarios": 200,
            "replications": 3,
            "front_points": 5,
        },
    }[study]


@pytest.mark.parametrize(
    ("study", "point"),
    [("forecast", "Upper"), ("monitoring", "3"), ("dilution", "Lower"), ("allocation", "Town")],
)
def test_a_report_on_the_patapsco_in_us_units(page, tmp_path, samples, study, point):
    given = on_the_patapsco(study, tmp_path / "case") | {
        "river": samples / "rivers/petapsco_flowlines.gpkg"
    }
    open_report(page, study, tmp_path / "out", f"patapsco_{study}", **given, units="us")
    assert page.evaluate(DEGREES_ACROSS_OVER_UP) == pytest.approx(
        1 / math.cos(math.radians(39.4)), rel=0.02
    )
    assert point in explore(page, point, f"patapsco_{study}")
    assert not re.findall(
        r"[\d,] (?:m³|km|kg|m/s)\b", page.locator(".lead, main").last.inner_text()
    )
    (path,) = (tmp_path / "out").glob("*.geojson")
    longitude, latitude = features(path)["Point", point]["geometry"]["coordinates"]
    assert -77.3 < longitude < -76.4 and 39.1 < latitude < 39.8
