"""Reading a whole basin, and a forecast down its main stem."""

import tempfile
from pathlib import Path

import pandas as pd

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


def bare_read():
    return timed(pd.read_csv, WILLAMETTE, repeats=3)[0], None


def rows():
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
