"""Reading a whole basin, and a forecast down its main stem."""

import pandas as pd

from benchmarks.measure import Row, measure, timed
from benchmarks.samples import SAMPLES
from wqlab import rivers

WILLAMETTE = SAMPLES / "rivers/willamette_reaches.csv"


def read():
    seconds, river = timed(rivers.read_river, WILLAMETTE)
    return seconds, len(river.reaches)


def main_stem(every):
    river = rivers.read_river(WILLAMETTE)
    head = river.reaches.upstream[river.travel.to_end_km.idxmax()]
    stem = river.below(head).travel.sort_values("to_end_km").index
    seconds, found = timed(
        rivers.forecast, river, spill_at=head, mass_kg=10, places=river.reaches.downstream[stem[::every]]
    )
    return seconds, (len(found.table), found.table.km.max())


def bare_read():
    return timed(pd.read_csv, WILLAMETTE)[0], None


def rows():
    if WILLAMETTE.exists():
        ours = measure(read)
        note = f"{ours.value:,} are in one basin. The peer only parses the file, and checks and fills nothing"
        yield Row("Read the Willamette's 9,816 flowlines", ours, "pandas", measure(bare_read), note=note)
        few, every = measure(main_stem, 10), measure(main_stem, 1)
        note = f"At all {every.value[0]} nodes: {every.seconds:.2f} s"
        yield Row(
            f"A forecast with bands at {few.value[0]} places down {few.value[1]:.0f} km", few, tenfold=every, note=note
        )
