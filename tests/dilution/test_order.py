"""A plan's order, as a table, a timeline and words."""

from dataclasses import replace
from itertools import pairwise

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
import pytest

from wqlab import dilution
from wqlab.dilution import Release

# An edit for the fixture `river`. The spring is above the spill, and the mill above the dams.
LIMITS = ("km\nintake,30\nmouth,40", "km,limit_mg_l\nspring,1,0.1\nmill,10,0.2\nintake,30,0.1")


@pytest.mark.filterwarnings("ignore:Cells of")
def test_a_row_for_each_gate_and_intake_that_can_be_carried_out(river):
    case = river(joins_km=(20, 39.5), stations=LIMITS)
    plan = dilution.optimize(case, objective="limits", rng=0)
    order = plan.order
    assert order.kind.tolist() == ["gate"] * 2 + ["intake"] * 3
    assert order.action.to_dict() == {
        "r0": "open",
        "r1": "stay shut",
        "mill": "close",
        "intake": "stay open",
        "spring": "stay open",
    }
    assert order.note["spring"] == "The spill does not reach it."
    assert "No release" in order.note["mill"]
    assert order.chance.isna().all()

    gate = order.loc["r0"]
    told = Release(
        "r0", case.hours(gate.start_time), case.hours(gate.end_time), gate.flow_m3_s / 10
    )
    outcome = dilution.simulate(case, [told])
    assert outcome.volume_m3 == pytest.approx(gate.volume_m3, rel=1e-4)
    curves = outcome.concentrations
    assert curves.max().to_dict() == pytest.approx(order.peak_mg_l.dropna().to_dict(), rel=1e-3)
    over_h = curves.index[curves.mill > 0.2]
    close_h = case.hours(order.start_time["mill"])
    reopen_h = case.hours(order.end_time["mill"])
    assert close_h < over_h[0] < over_h[-1] < reopen_h


@pytest.mark.parametrize(
    ("chance", "action"), [(0.005, "stay open"), (0.01, "sample"), (0.2, "sample"), (0.21, "close")]
)
def test_a_risk_decides_what_an_intake_does(river, chance, action):
    case = replace(river(), mass_kg=0.1)
    plan = dilution.optimize(case, objective="limits", rng=0)
    risk = dilution.evaluate(case, None, scenarios=2, rng=0)
    stations = risk.stations.assign(
        chance=[chance, 0], close_time=case.clock(9), reopen_time=case.clock(20)
    )
    scored = replace(plan, risk=replace(risk, stations=stations))

    row = scored.order.loc["intake"]
    assert (row.action, row.chance) == (action, chance)
    if action == "stay open":
        assert pd.isna(row.start_time)
    else:
        assert (row.start_time, row.end_time) == (case.clock(9), case.clock(20))
    assert ("intake can stay open" in scored.advice) == (action != "close")
    assert ("so sample it from 2024-05-17 15:00" in scored.advice) == (action == "sample")


def test_seconds_survive_in_the_table_the_words_and_the_timeline(river):
    case = river()
    start = [(4 + 25 / 3600) / 48, (14 + 40 / 3600) / 48, 1]
    plan = dilution.optimize(case, method="nelder-mead", start=start, evaluations=1)
    assert plan.order.start_time["r0"] == pd.Timestamp("2024-05-17 10:00:25")
    assert plan.advice.startswith(
        "Open r0 at 2024-05-17 10:00:25 to 10 m³/s; at 2024-05-17 20:00:40 shut it."
    )
    assert "17 May 10:00:25 to 17 May 20:00:40" in plan.plot_order().texts[0].get_text()
    assert " to <10>; " in plan.advice.render(lambda flow: f"<{flow.value:g}>")


def test_a_gate_that_is_open_already_and_moves_in_stairs(river):
    case = river(full_m3_s=20)
    case = replace(
        case,
        reservoirs=case.reservoirs.assign(max_hourly_change_m3_s=2),
        decision_time=case.clock(4),
    )
    plan = dilution.optimize(case, objective="limits", released=[Release("r0", 2, 12, 0.1)], rng=0)
    gate = plan.order.loc["r0"]
    assert gate.action == "keep open"
    assert gate.start_time == case.clock(4)
    assert gate.end_time == plan.table.close_time.max()
    assert gate.flow_m3_s == plan.table.flow_m3_s.max()
    assert gate.note == plan.advice.splitlines()[0]

    # The bars hold the water that is released, so their areas are in proportion to the volumes.
    ax = plan.plot_order()
    bars = ax.patches[: len(plan.table)]
    areas = np.array([abs(bar.get_width() * bar.get_height()) for bar in bars])
    assert areas / areas.sum() == pytest.approx(plan.table.volume_m3 / gate.volume_m3, rel=1e-3)
    assert bars[0].get_x() == pytest.approx(mdates.date2num(case.clock(2)), abs=1e-6)
    assert [text.get_text() for text in ax.get_legend().texts][-2:] == [
        "Spill, 17 May 06:00",
        "Decision, 17 May 10:00",
    ]


@pytest.mark.parametrize("count", [1, 30])
def test_a_timeline_with_no_dam_is_legible(river, count):
    case = river(joins_km=())
    names = [f"$intake$ {number} with a name that is far too long" for number in range(count)]
    stations = pd.DataFrame({"station": names, "km": np.linspace(30, 40, count)})
    ax = dilution.optimize(replace(case, stations=stations), objective="limits").plot_order()
    figure = ax.figure
    figure.canvas.draw()

    assert len(ax.patches) == count
    assert ax.get_window_extent().width > 0.4 * figure.bbox.width
    for labels in (ax.texts, ax.get_yticklabels()):
        boxes = [label.get_window_extent() for label in labels]
        assert len(boxes) == count
        assert not any(upper.overlaps(lower) for upper, lower in pairwise(boxes))
        assert all(box.x0 >= 0 and box.x1 <= figure.bbox.x1 for box in boxes)
