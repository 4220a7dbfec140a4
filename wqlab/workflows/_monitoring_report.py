"""The words of a monitoring decision, and the evidence that follows them in its report."""

import math

import numpy as np
import pandas as pd

from wqlab import monitoring
from wqlab._core._display import summary
from wqlab._core._text import Quantity, Text, joined, rounded_text, sentence
from wqlab.monitoring import Front, Spills
from wqlab.monitoring._inputs.river_options import GIVEN_FLOWS
from wqlab.report import Report
from wqlab.rivers import River
from wqlab.workflows._monitoring_rules import (
    DesignProblem,
    has_intakes,
    is_on_a_river,
    threatens_an_intake,
)
from wqlab.workflows._river_options import write_flow_settings

_MAX_NAMED_STATIONS = 3  # more labels than these are hard to read in a sentence or on a chart
_MAX_MINUTES = 180  # a longer time is given in hours
_THRESHOLD_FACTORS = np.array([0.1, 1, 10, 100])
_MAX_SHOWN_ROWS = 20
_MAX_SHOWN_TIMES = 400
_MAX_SAVED_TIMES = 2e6  # of a larger simulation, only the stations' times are saved


def decision_in_words(problem: DesignProblem, chosen: pd.Series) -> Text:
    """Say where the stations go, and how many spills they detect how soon."""
    count = len(chosen.sites)
    if count == 1:
        subject = f"A station at {chosen.sites[0]} detects"
    elif count > _MAX_NAMED_STATIONS and is_on_a_river(problem.inputs):
        subject = f"Stations at the {count} places on the map detect"
    else:
        subject = f"Stations at {', '.join(chosen.sites)} detect"

    counted = problem.weighting.counted
    text = (
        f"{subject} {chosen.probability:.1%} of the {counted} after "
        f"{_duration(chosen.mean_time_min)} on average."
    )
    if has_intakes(problem.inputs):
        text += " A spill counts as detected only if it is seen in time to warn the intakes."
    if problem.parameters.penalty_min is not None:
        text += (
            f" The average counts each missed spill as {_duration(problem.parameters.penalty_min)}."
        )
    return Text(text)


def confidence_in_words(problem: DesignProblem, front: Front, chosen: pd.Series) -> Text:
    """Say what is proven of the design, what another would gain, and how good the times are."""
    if front.caveats:
        proof = "Do not act on this yet: the detection times are in doubt, as the warnings say."
    elif chosen.proven:
        proof = "It is proven that no other design detects as many spills in a shorter mean time."
    elif math.isnan(chosen.bound_min):
        # Only dynamic programming bounds the points that it leaves unproven.
        proof = (
            "It is not proven best, though the search found no design that detects "
            "as many spills sooner."
        )
    else:
        proof = (
            "It is not proven best: another design could average as little as "
            f"{_duration(chosen.bound_min)}."
        )

    sentences = [proof]
    most_probable = front.points.iloc[0]
    if most_probable.probability > chosen.probability:
        sentences.append(
            f"Another design detects {most_probable.probability:.1%}, "
            f"but after {_duration(most_probable.mean_time_min)} on average."
        )
    if is_on_a_river(problem.inputs):
        sentences.append("Travel times that were not measured are typically out by a quarter.")
    return joined(" ", sentences)


def write_evidence(report: Report, problem: DesignProblem, front: Front) -> None:
    """Write all that follows the decision's words."""
    spills = problem.inputs if isinstance(problem.inputs, Spills) else None
    chosen = problem.recommend(front)
    ranked = problem.rank(chosen.sites, further=problem.parameters.further)
    design = list(ranked.index[ranked.in_design])
    at_stations = problem.times[design].astype("float64")  # dense, even if the table is sparse
    if spills:
        _write_map(report, spills, at_stations)

    report.heading("The stations")
    _write_stations(report, spills, ranked)

    report.heading("Sooner, or more often?")
    _write_front(report, front, chosen, lead=spills is None)

    report.heading("How sure is it?")
    _write_each_spill(report, spills, at_stations, problem.parameters.threshold_mg_l)
    if spills:
        _write_sensitivity(report, problem, spills, design)

    report.heading("The river, as it was understood")
    if spills and spills.rivers:
        given = problem.parameters
        write_flow_settings(report, given.month, given.gauge, given.gauge_m3_s)
        _write_river(report, spills)
    elif spills:
        _write_swmm_model(report, spills)
    _write_times(report, problem, at_stations)

    report.heading("Limits")
    _write_limits(report, spills)


def _duration(minutes: float) -> str:
    if minutes < _MAX_MINUTES:
        return f"{rounded_text(minutes)} min"
    return f"{rounded_text(minutes / 60)} h"


def _which_flows(spills: Spills | None) -> str:
    """Name the regime whose flows are shown, if the river was not simulated as it was given."""
    names = list(spills.rivers) if spills else []
    if names in ([], [GIVEN_FLOWS]):
        return ""
    if len(names) == 1:
        return f'Flows are those of the regime "{names[0]}".'
    return f'Flows are those of the first regime, "{names[0]}".'


def _write_map(report: Report, spills: Spills, at_stations: pd.DataFrame) -> None:
    design = list(at_stations.columns)
    slowest_min = at_stations.min(axis=1).groupby("spill", sort=False).max()
    if spills.rivers:
        points = spills.locations.loc[design].reset_index()
        points.index = pd.RangeIndex(1, len(design) + 1)
    else:
        points = slowest_min.to_frame("spill_detected_after_min")

    sentences = ["The stations."]
    if len(spills.rivers) > 1:
        sentences.append("Colours are for each spill's slowest regime.")
    sentences.append(_which_flows(spills))
    ax = spills.plot_map(stations=design, numbered=True, minutes=slowest_min)
    report.map("design", ax, joined(" ", sentences), lead=True, points=points)


def _write_stations(report: Report, spills: Spills | None, ranked: pd.DataFrame) -> None:
    table = pd.DataFrame({"Site": ranked.index, "When": np.where(ranked.in_design, "now", "later")})
    if spills:
        table = table.join(_locations_for_reading(spills), on="Site")
    table["Detected, %"] = (100 * ranked.probability.to_numpy()).round(1)
    table["Mean time, min"] = ranked.mean_time_min.to_numpy().round(1)
    for angle in table.columns.intersection(["Longitude", "Latitude"]):
        table[angle] = table[angle].map("{:.5f}".format)
    table.index = pd.RangeIndex(1, len(table) + 1, name="Station")

    order = (
        "In the order in which to build them. "
        "Each row scores that station together with those above it."
    )
    shown = table.rename(columns={"km": "Along the stream, km"})
    report.table("stations", table, joined(" ", [order, _which_flows(spills)]), shown=shown)


def _locations_for_reading(spills: Spills) -> pd.DataFrame:
    locations = spills.locations.drop(columns="reach", errors="ignore").dropna(axis=1, how="all")
    headings = {name: name.capitalize() for name in locations.columns}
    headings |= {"km": "km", "flow_m3_s": "Flow, m³/s", "moved_m": "Moved to the river, m"}
    return locations.round({"km": 1, "flow_m3_s": 3, "moved_m": 0}).rename(columns=headings)


def _write_front(report: Report, front: Front, chosen: pd.Series, *, lead: bool) -> None:
    words, _ = summary(front)
    report.say(words)

    ax = front.plot(name_sites=len(chosen.sites) <= _MAX_NAMED_STATIONS)
    ax.plot(
        chosen.mean_time_min,
        100 * chosen.probability,
        "o",
        markersize=11,
        fillstyle="none",
        color="black",
    )
    caption = "The trade-off, with the recommended design ringed."
    if not front.points.proven.all():
        caption += " Hollow points are not proven."
    report.figure("front", ax, caption, lead=lead)
    report.table("front", front.table, "Every design on the front, ties included:", max_rows=0)


def _write_each_spill(
    report: Report, spills: Spills | None, at_stations: pd.DataFrame, threshold_mg_l: float
) -> None:
    minutes = at_stations.min(axis=1)
    first_station = at_stations.idxmin(axis=1).where(minutes < np.inf, "")
    table = pd.DataFrame({"time_min": minutes, "station": first_station})

    if spills and spills.intakes:
        table["deadline_min"] = spills.deadlines_min(threshold_mg_l)
        is_threat = threatens_an_intake(spills, threshold_mg_l)
        is_too_soon = (table.deadline_min < 0).groupby("spill").any()
        report.say(
            f"{is_threat.sum():,} of the {len(is_threat):,} spills reach an intake. "
            f"Of those, {is_too_soon.sum():,} can arrive too soon for any "
            "station to give the warning."
        )

    caption = "Each spill under the design, from the slowest. In the file, inf means never."
    max_rows = _MAX_SHOWN_ROWS if len(table) <= _MAX_SHOWN_ROWS else 0
    report.table(
        "by_spill", table.sort_values("time_min", ascending=False), caption, max_rows=max_rows
    )


def _write_sensitivity(
    report: Report, problem: DesignProblem, spills: Spills, design: list[str]
) -> None:
    thresholds_mg_l = problem.parameters.threshold_mg_l * _THRESHOLD_FACTORS
    thresholds = pd.Index(thresholds_mg_l, name="threshold_mg_l")
    scores = []
    for threshold_mg_l in thresholds:
        times = spills.detection_times(threshold_mg_l, sites=design)
        scores.append(monitoring.evaluate(times, design, **problem.scoring_options))

    table = pd.DataFrame(scores).set_axis(thresholds).round({"mean_time_min": 1, "probability": 3})
    caption = (
        "The design at other thresholds. "
        "A tenth of the mass has the same effect as ten times the threshold."
    )
    report.table("sensitivity", table, caption)


def _write_river(report: Report, spills: Spills) -> None:
    first_name, *other_names = spills.rivers
    which_flows = _which_flows(spills)
    if which_flows:
        report.say(Text(which_flows))
    report.say(spills.rivers[first_name])
    for name in other_names:
        report.say(_regime_in_words(name, spills.rivers[name]))

    words, _ = summary(spills)
    report.say(words)


def _regime_in_words(name: str, river: River) -> Text:
    travel = river.travel
    return sentence(
        'In the regime "{name}", the greatest flow is {flow:.4g}, '
        "and the water takes {hours:,.1f} h over the longest way.",
        name=name,
        flow=Quantity(river.reaches.flow_m3_s.max(), "m³/s"),
        hours=travel.to_end_h[travel.to_end_km.idxmax()],
    )


def _write_swmm_model(report: Report, spills: Spills) -> None:
    report.say(spills)
    report.table("checks", spills.checks, "The mass balance of each spill:", max_rows=0)
    report.figure("spill", spills.plot(), "One spill, at the sites that it reaches.")


def _write_times(report: Report, problem: DesignProblem, at_stations: pd.DataFrame) -> None:
    times = problem.times
    max_rows = _MAX_SHOWN_ROWS if times.size <= _MAX_SHOWN_TIMES else 0
    where = f"{times.shape[1]:,} sites"
    if times.size > _MAX_SAVED_TIMES and isinstance(problem.inputs, Spills):
        times = at_stations
        where = "the stations"
    caption = (
        f"Minutes to detection, for {len(times):,} spills at {where}. In the file, inf means never."
    )
    report.table("detection_times", times, caption, max_rows=max_rows, are_labels=True)


def _write_limits(report: Report, spills: Spills | None) -> None:
    report.say(
        "Stations are assumed never to fail. "
        "Without a penalty, the mean time leaves out missed spills, "
        "so read it beside the share that is detected."
    )
    if spills is None:
        return
    if spills.engine == "river":
        report.say(
            "Flows are steady. Without measured velocities, travel times were out by about a "
            "quarter in dye tests on ten rivers, so leave that margin in any hours of warning. "
            "A site is the middle of its reach: visit it first."
        )
    elif spills.engine == "swmm":
        report.say(
            "SWMM spreads the pollutant by mixing each conduit, "
            "so its times depend on the conduits' lengths."
        )
    else:
        report.say(
            "The pollutant moves with the model's own flows. "
            "Without dispersion_m2_s, first traces are a little late."
        )
