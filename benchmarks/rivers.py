"""A forecast from readings, reading a whole basin, and a forecast down its main stem."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import shapely

from benchmarks.measure import Row, growth, measure, timed
from benchmarks.samples import SAMPLES
from wqlab import data_path, dilution, rivers
from wqlab.rivers._graph import reachable

WILLAMETTE = SAMPLES / "rivers/willamette_reaches.csv"


def read(path):
    rivers.read_river(data_path("rivers/antietam"))  # imports
    seconds, river = timed(rivers.read_river, path, repeats=3)
    return seconds, len(river.reaches)


def read_a_tenth():
    """The tributary's basin that is nearest to a tenth of the whole."""
    reaches = rivers.read_river(WILLAMETTE).reaches
    table = pd.read_csv(WILLAMETTE, dtype=str)
    basins = (
        reachable(reaches, [node], upwards=True)
        for node in reaches.nlargest(1000, "flow_m3_s").downstream
    )
    labels = reaches.index[min(basins, key=lambda is_inside: abs(is_inside.mean() - 0.1))]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "part.csv")
        table[table.isin(set(labels)).any(axis=1)].to_csv(path, index=False)
        return read(path)


def main_stem(every):
    river = rivers.read_river(WILLAMETTE)
    head = river.reaches.upstream[river.travel.to_end_km.idxmax()]
    stem = river.below(head).travel.sort_values("to_end_km").index
    return river, head, river.reaches.downstream[stem[::every]]


def forecast(every):
    river, head, places = main_stem(every)
    seconds, result = timed(
        rivers.forecast, river, spill_at=head, mass_kg=10, places=places, repeats=3
    )
    return seconds, (len(result.table), result.table.km.max())


def on_a_grid():
    river, head, places = main_stem(10)
    tables = {
        "stations": {"station": list(places), "node": list(places), "limit_mg_l": 1},
        "spill": {
            "spill_time": "2027-03-14 06:30",
            "spill_at": head,
            "mass_kg": 10,
            "spill_duration_h": 0.1,
        },
    }
    return timed(dilution.simulate, dilution.read_case(tables, river=river))[0], None


def from_loggers(readings_each, *, has_second_pulse=False):
    """Antietam Creek, with noisy records at its first three stations, or with none."""
    creek = rivers.read_river(data_path("rivers/antietam"))
    dye = pd.read_csv(data_path("rivers/antietam_dye.csv"))
    rng = np.random.default_rng(0)
    hours = np.linspace(0, 30, readings_each)

    records = []
    for name, curve in dye[dye.place <= "S3"].groupby("place"):
        mg_l = np.interp(hours, curve.hours, curve.mg_l, left=0, right=0)
        if has_second_pulse:
            mg_l += np.interp(hours - 6, curve.hours, curve.mg_l, left=0, right=0)
        mg_l += rng.normal(0.02, 0.003, readings_each)
        records.append(pd.DataFrame({"place": name, "hours": hours, "mg_l": mg_l}))

    readings = pd.concat(records) if readings_each else None
    spill = {"spill_at": "Injection", "mass_kg": 10, "limit_mg_l": 0.05}
    with warnings.catch_warnings(action="ignore"):
        return timed(rivers.forecast, creek, **spill, readings=readings, repeats=3)[0], None


def with_a_second_pulse(readings_each):
    return from_loggers(readings_each, has_second_pulse=True)


def with_readings():
    ours = measure(from_loggers, 360)
    task = "A forecast from three stations' loggers, with 360 readings each"
    two_pulses = measure(with_a_second_pulse, 360)
    note = f"With a second pulse that was not reported: {two_pulses.seconds:.2f} s"
    tenfold = growth(ours, measure(from_loggers, 3600))
    return Row(task, ours, "no readings", measure(from_loggers, 0), tenfold, note)


def bare_read():
    return timed(pd.read_csv, WILLAMETTE, repeats=3)[0], None


def write_map(path, count, *, has_links):
    """A main stem that a tributary of nine lines joins at each node.

    With links it has HydroRIVERS's fields. Without, a tenth of its lines are drawn backwards.
    """
    row = np.arange(count)
    stem, step = np.divmod(row, 10)
    is_stem = step == 0
    spacing = 10 / count  # in degrees
    bottom = np.column_stack([stem * spacing, np.maximum(step - 1, 0) * 0.005])
    top = bottom + np.where(is_stem[:, None], [spacing, 0], [0, 0.005])
    bottom[~is_stem, 0] += spacing
    top[~is_stem, 0] += spacing
    points = np.linspace(top, bottom, 10, axis=1)

    fields = {"id": row + 1}
    if has_links:
        drained = np.where(is_stem, count - row, 10 - step)
        fields = {
            "HYRIV_ID": row + 1,
            "NEXT_DOWN": np.where(is_stem, np.maximum(row - 9, 0), row),
            "LENGTH_KM": 111.2 * np.linalg.norm(top - bottom, axis=1),
            "DIS_AV_CMS": 0.005 * drained,
        }
    else:
        is_backwards = np.random.default_rng(0).random(count) < 0.1
        points[is_backwards] = points[is_backwards, ::-1]
    pyogrio.raw.write(
        path,
        shapely.to_wkb(shapely.linestrings(points)),
        list(fields.values()),
        list(fields),
        geometry_type="LineString",
        crs="EPSG:4326",
    )


def processor_timed(function, *arguments, **options):
    """A call's processor time, which other work on the machine disturbs less, and its result."""
    started = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - started, result


def read_map(count, has_links):
    rivers.read_river(data_path("rivers/antietam"))  # imports
    options = {} if has_links else {"outlet_flow_m3_s": 0.005 * count}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map.gpkg")
        write_map(path, count, has_links=has_links)
        seconds, river = processor_timed(rivers.read_river, path, **options)
    assert len(river.reaches) == count
    return seconds, None


def bare_read_map(count):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map.gpkg")
        write_map(path, count, has_links=True)
        return processor_timed(pyogrio.raw.read, path)[0], None


def large_maps():
    linked = measure(read_map, 100_000, True)
    yield Row(
        "Read 100,000 flowlines from a GeoPackage",
        linked,
        "pyogrio",
        measure(bare_read_map, 100_000),
        growth(measure(read_map, 10_000, True), linked),
        "Processor time. The peer only loads the file",
    )
    alone = measure(read_map, 100_000, False)
    yield Row(
        "Join 100,000 lines alone, and estimate their flows",
        alone,
        "with their links and flows",
        linked,
        growth(measure(read_map, 10_000, False), alone),
        "Processor time. A tenth are drawn backwards. An order of n log n would grow by 12.5",
    )


def rows():
    yield with_readings()
    yield from large_maps()
    if WILLAMETTE.exists():
        ours = measure(read, WILLAMETTE)
        tenth = measure(read_a_tenth)
        note = (
            "The peer only parses the file, and checks and fills nothing. "
            f"Growth is from {tenth.value:,} reaches"
        )
        yield Row(
            "Read the Willamette's 9,816 flowlines",
            ours,
            "pandas",
            measure(bare_read),
            growth(tenth, ours),
            note,
        )
        few = measure(forecast, 10)
        every = measure(forecast, 1)
        task = f"A forecast with bands at {few.value[0]} places down {few.value[1]:.0f} km"
        note = f"The peer has no bands. At all {every.value[0]} nodes: {every.seconds:.2f} s"
        yield Row(task, few, "our solver on a grid", measure(on_a_grid), growth(few, every), note)
