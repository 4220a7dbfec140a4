"""`wqlab run forecast`: when a spill reaches each place, and how strong it is there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from wqlab import rivers
from wqlab._core._aliases import PathLike
from wqlab._core._errors import InputError, muted
from wqlab._core._result import carries_warnings
from wqlab._core._text import Quantity, Text, joined, sentence
from wqlab._core._workspace import data_path
from wqlab.report import Report
from wqlab.rivers import Calibration, Forecast, River
from wqlab.rivers._for_studies import PlaceLike
from wqlab.workflows._river_options import (
    at_gauged_flow,
    column_mapping,
    in_month,
    read_with_flows,
    warn_if_off_gauge,
    write_flow_settings,
)
from wqlab.workflows._workflow import Decision, Workflow, as_list, command, or_none

ForecastDecision: TypeAlias = Decision[River, Forecast]

# The example is the USGS's dye study of Antietam Creek, scaled to this mass.
_EXAMPLE_RIVER = "rivers/antietam"
_EXAMPLE_DYE = "rivers/antietam_dye.csv"
_EXAMPLE_SPILL_AT = "Injection"
_EXAMPLE_MASS_KG = 10

_CLOCK_HEADINGS = {
    "arrival_low": "Could arrive by",
    "arrival": "Arrives",
    "peak": "Peaks",
    "clear": "Clear",
    "clear_high": "Could last until",
}
_LIMITS = Text(
    "The flow is steady, and is only as right as it was given. "
    "Flowlines have long-term means: scale them to a gauge.\n"
    "The pollutant is dissolved, and mixed across the river. "
    "Close below a spill, one bank can have far more.\n"
    "The bands were not tested on lakes, tides, floods or ice. "
    "One time in ten the plume comes before its band."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class ForecastWorkflow(Workflow[River, Forecast]):
    """Forecast a spill's arrival, peak and all clear at each place, and write the report.

    Parameters
    ----------
    river : path or River
        A table, a folder, a workbook or flowlines. Blank is the example, Antietam Creek.
    named_places : path or DataFrame
        A table of places, or a GIS layer of points, to add to the river.
    columns : list of str, or mapping
        Your headings, each with the column that it stands for, as "Qmean:flow (cfs)".
    outlet : str
        Where a river of lines alone ends, if that is in doubt: a line, or "longitude, latitude".
    outlet_flow_m3_s : float, optional
        The flow at the river's end. All flows follow from it, or are scaled to it.
    month : int, optional
        From 1 to 12: use that month's mean flows, which NHDPlus has.
    gauge : str
        A place whose flow is known today.
    gauge_m3_s : float, optional
        That flow. All flows are scaled to it.
    spill_at : str
        A place, a node, a reach, "Mill Creek km 12", or "longitude, latitude". Only the example
        does without it.
    mass_kg : float, optional
        The mass spilt. Leave it out if it is unknown and there are readings.
    duration_h : float
        The duration of the spill.
    volume_m3 : float, optional
        The volume spilt, in place of the mass. It needs one of the next two.
    concentration_mg_l : float, optional
        The pollutant's concentration in that volume.
    density_kg_m3 : float, optional
        The density of that volume, if it is the pure pollutant.
    spill_rates : path or DataFrame
        A table of hours or time, and kg_per_h, in place of the mass and the duration.
    fixed : list of str
        What readings may not overrule: "mass_kg", "duration_h" or both.
    spill_time : str or datetime
        When it began, for times by the clock. Leave it out if it is unknown.
    spill_time_error_h : float
        The standard deviation of that time.
    places : list of str, or mapping
        The places to forecast for. A mapping gives them names. By default they are the named places
        below the spill.
    limit_mg_l : float, optional
        A limit on the concentration. The forecast then says for how long each place is over it.
    decay_per_day : float
        The rate of first-order loss.
    readings : path or DataFrame
        A table of place, hours or time, and mg_l: what has been seen so far.
    background_mg_l : float, optional
        What the river carries without the spill. Leave it out to have it fitted to the readings.
    mg_l_per_us_cm : float, optional
        For readings or a dye test that give conductance: the mg/L that 1 µS/cm stands for.
    dye_test : path or DataFrame
        Such a table from a dye test, with which to calibrate the river first.
    dye_at : str
        Where the dye went in.
    dye_kg : float, optional
        The dye's mass, if it is known.
    dye_duration_h : float
        The duration of the injection.
    dye_time : str or datetime
        When it began, for a dye test whose readings are by the clock.
    encoding : str
        The tables' encoding, if they are not Unicode, such as "cp1250".
    seed : int
        It has no effect, since a forecast uses no random numbers.
    units : {"si", "us"}
        The units that the report shows. Parameters and CSV files keep the units in their names.
    output_dir : path
        A new or empty folder. Blank makes one under `runs/`.

    Returns
    -------
    Decision
        Its `inputs` are the `River`, its `result` the `Forecast`, and its `table` the forecast's.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from wqlab import workflows
    >>> with TemporaryDirectory() as folder:
    ...     decision = workflows.forecast(spill_at="Injection", mass_kg=10, output_dir=folder)
    ...     print((decision.folder / "report.html").exists())
    True
    >>> print(decision.table.index[:3].tolist())
    ['S1', 'S2', 'S3']
    """

    _name = "forecast"
    _title = "The forecast of a spill"

    river: PathLike | River = ""
    named_places: PathLike | pd.DataFrame = ""
    columns: Sequence[str] | Mapping[str, str] = ()
    outlet: str = ""
    outlet_flow_m3_s: float | None = None
    month: int | None = None
    gauge: str = ""
    gauge_m3_s: float | None = None
    spill_at: str = ""
    mass_kg: float | None = None
    duration_h: float = 0.1
    volume_m3: float | None = None
    concentration_mg_l: float | None = None
    density_kg_m3: float | None = None
    spill_rates: PathLike | pd.DataFrame = ""
    fixed: Sequence[str] = ()
    spill_time: str | datetime = ""
    spill_time_error_h: float = 0
    places: Sequence[str] | Mapping[str, PlaceLike] = ()
    limit_mg_l: float | None = None
    decay_per_day: float = 0
    readings: PathLike | pd.DataFrame = ""
    background_mg_l: float | None = None
    mg_l_per_us_cm: float | None = None
    dye_test: PathLike | pd.DataFrame = ""
    dye_at: str = ""
    dye_kg: float | None = None
    dye_duration_h: float = 0.1
    dye_time: str | datetime = ""
    encoding: str = ""
    seed: int = 0
    units: str = "si"
    output_dir: PathLike = ""

    @carries_warnings
    def read(self) -> River:
        """Return the river, calibrated to any dye test, at today's flows."""
        # A dye test fits the river at the flows given for it. Only then is it scaled to today's.
        river = self._calibration.river if self._calibration else self._read_river()
        return at_gauged_flow(river, self.gauge, self.gauge_m3_s)

    @carries_warnings
    def decide(self, inputs: River) -> ForecastDecision:
        """Forecast the spill on this river."""
        # Reading a river again takes in any edits, so that the whole report is of one river.
        river = rivers.read_river(inputs)
        warn_if_off_gauge(river, self.gauge, self.gauge_m3_s)
        mass_kg = self.mass_kg
        other_accounts = (self.volume_m3, or_none(self.spill_rates), or_none(self.readings))
        is_undescribed = mass_kg is None and all(each is None for each in other_accounts)
        if self._is_example(river) and is_undescribed:
            mass_kg = _EXAMPLE_MASS_KG

        result = rivers.forecast(
            river,
            spill_at=self._spill_place(river),
            mass_kg=mass_kg,
            duration_h=self.duration_h,
            volume_m3=self.volume_m3,
            concentration_mg_l=self.concentration_mg_l,
            density_kg_m3=self.density_kg_m3,
            spill_rates=or_none(self.spill_rates),
            fixed=as_list(self.fixed),
            places=or_none(self._places),
            readings=or_none(self.readings),
            background_mg_l=self.background_mg_l,
            mg_l_per_us_cm=self.mg_l_per_us_cm,
            limit_mg_l=self.limit_mg_l,
            decay_per_day=self.decay_per_day,
            spill_time=or_none(self.spill_time),
            spill_time_error_h=self.spill_time_error_h,
            encoding=or_none(self.encoding),
            rng=self.seed,
        )
        text, confidence = _decision_in_words(result)
        return Decision(
            text=text, confidence=confidence, table=result.table, inputs=river, result=result
        )

    def _is_example(self, river: River) -> bool:
        """Tell whether this is the example's river, on which alone its spill is assumed."""
        return or_none(self.river) is None and river.name == Path(_EXAMPLE_RIVER).name

    @property
    def _places(self) -> dict[str, PlaceLike]:
        """The places to forecast for, by name."""
        if isinstance(self.places, Mapping):
            return dict(self.places)
        return {str(place): place for place in as_list(self.places)}

    @property
    def _river_source(self) -> PathLike | River:
        return data_path(_EXAMPLE_RIVER) if or_none(self.river) is None else self.river

    def _spill_place(self, river: River) -> str:
        if self.spill_at != "":
            return self.spill_at
        if self._is_example(river):
            return _EXAMPLE_SPILL_AT
        raise InputError(
            "Give spill_at: a place, a node, a reach, a stream with its km, "
            "or a longitude and a latitude."
        )

    def _read_river(self) -> River:
        river = read_with_flows(
            self._river_source,
            self,
            places=or_none(self.named_places),
            columns=column_mapping(self.columns),
        )
        return in_month(river, self.month)

    @cached_property
    def _calibration(self) -> Calibration | None:
        if or_none(self.dye_test) is None:
            return None
        if not self.dye_at:
            raise InputError("Give dye_at, the place where the dye went in.")
        return rivers.calibrate(
            self._read_river(),
            self.dye_test,
            spill_at=self.dye_at,
            mass_kg=self.dye_kg,
            duration_h=self.dye_duration_h,
            spill_time=or_none(self.dye_time),
            mg_l_per_us_cm=self.mg_l_per_us_cm,
            encoding=or_none(self.encoding),
        )

    def _sources(self) -> list[object]:
        tables = [self.named_places, self.spill_rates, self.readings, self.dye_test]
        return [self._river_source, *tables]

    def _write(self, report: Report, decision: ForecastDecision) -> None:
        river = decision.inputs
        result = decision.result
        report.figure("forecast", result.plot(), "The best estimate at each place.", lead=True)

        report.heading("At each place")
        _write_places(report, result)
        self._write_map(report, river, result)

        report.heading("How sure is it?")
        _write_checks(report, result)
        if self._is_example(river):
            _write_antietam_check(report)

        report.heading("The river, as it was understood")
        write_flow_settings(report, self.month, self.gauge, self.gauge_m3_s)
        _write_river(report, river)
        if self._calibration:
            _write_calibration(report, self._calibration)

        report.heading("Limits")
        report.say(_LIMITS)

    def _write_map(self, report: Report, river: River, result: Forecast) -> None:
        named = river.places.index
        marks = {}  # the places that the river has no name for yet
        for name, place in self._places.items():
            if name not in named or place != name:
                marks[name] = place
        spill_at = self._spill_place(river)
        if spill_at not in named:
            marks[f"Spill at {spill_at}"] = spill_at
        with muted():  # the forecast has warned of any doubtful point
            marked = river.with_places(marks)
        report.map(
            "river",
            marked.plot(),
            "The river. A wider line carries more water.",
            points=result.table[["arrival_h", "peak_h", "peak_mg_l", "clear_h"]],
        )


forecast = command(ForecastWorkflow)


def _decision_in_words(result: Forecast) -> tuple[Text, Text]:
    """Say when the plume comes and goes at the places that it threatens, and how sure that is."""
    limit_mg_l = result.limit_mg_l
    threatened = result.table.dropna(subset="arrival_h").sort_values("arrival_h")
    if limit_mg_l:
        # A background or a reading may be over the limit, though the plume's peak is not.
        is_over = (threatened.peak_mg_l_high > limit_mg_l) | (threatened.over_limit_h_high > 0)
        threatened = threatened[is_over]
    if threatened.empty:
        all_clear = Text(f"No place goes over {limit_mg_l:g} mg/L.")
        confidence = Text("That holds at the top of every 80 % band.")
        if len(result.readings) and result.warnings:
            confidence += " Read the warnings before you rely on it."
        return all_clear, confidence

    first = threatened.iloc[0]
    last = threatened.loc[threatened.clear_h.idxmax()]
    passage = sentence(
        "The plume reaches {first} at {arrival}, and peaks there at {peak}. "
        "It has cleared {last} by {clear}.",
        first=first.name,
        arrival=_time_in_words(result, first.arrival_h),
        peak=Quantity(first.peak_mg_l, "mg/L"),
        last=last.name if len(threatened) > 1 else "it",
        clear=_time_in_words(result, last.clear_h),
    )
    exceedance = ""
    if limit_mg_l:
        exceedance = (
            f"The limit of {limit_mg_l:g} mg/L could be passed "
            f"at {len(threatened)} of the {len(result.table)} places."
        )
    confidence = sentence(
        "It could reach {first} as early as {earliest}, with up to {highest}, "
        "and stay at {last} until {latest}. These are the ends of 80 % bands.",
        first=first.name,
        earliest=_time_in_words(result, first.arrival_h_low),
        highest=Quantity(first.peak_mg_l_high, "mg/L"),
        last=last.name,
        latest=_time_in_words(result, last.clear_h_high),
    )
    return joined("\n", [passage, exceedance]), confidence


def _time_in_words(result: Forecast, hours: float) -> str:
    """Write a time by the clock, or in hours since the spill if its time is unknown."""
    if result.spill_time is None:
        return f"hour {hours:,.1f}"
    return f"{result.spill_time + timedelta(minutes=round(60 * hours)):%Y-%m-%d %H:%M}"


def _write_places(report: Report, result: Forecast) -> None:
    report.say(result)
    if result.spill_time:
        by_the_clock = result.clock[list(_CLOCK_HEADINGS)].rename(columns=_CLOCK_HEADINGS)
        report.table("clock", by_the_clock, "By the clock.")
    report.table("forecast", result.table, "All the numbers:", max_rows=0)
    report.table("concentrations", result.concentrations, "The curves, in mg/L:", max_rows=0)


def _write_checks(report: Report, result: Forecast) -> None:
    report.say(
        "In dye tests on ten rivers, about 8 in 10 stations fell within such bands. "
        "A reading upstream narrows them most."
    )
    if len(result.readings):
        _write_readings(report, result.readings)
    if "jobson_peak_h" in result.table:
        columns = ["peak_h", "jobson_peak_h", "jobson_fastest_h", "peak_mg_l", "jobson_peak_mg_l"]
        caption = (
            "Beside the USGS's estimate (Jobson 1996), which leaves out lakes, decay and readings."
        )
        report.table("jobson", result.table[columns], caption)


def _write_readings(report: Report, readings: pd.DataFrame) -> None:
    report.table("readings", readings, "Each reading, beside what its fit expects:", max_rows=0)
    unexplained = readings[~readings.is_explained].drop(columns="is_explained")
    if len(unexplained):
        report.table("unexplained", unexplained, "The readings that no plume explains.")


def _write_antietam_check(report: Report) -> None:
    """Set the example's forecast, from the map alone and from three stations, beside the dye."""
    measured = pd.read_csv(data_path(_EXAMPLE_DYE))
    is_upstream = measured.place.isin(["S1", "S2", "S3"])
    creek = rivers.read_river(data_path(_EXAMPLE_RIVER))

    def forecast_from(readings: pd.DataFrame | None) -> Forecast:
        with muted():  # any warning would be about this check, and not about the user's spill
            return rivers.forecast(
                creek,
                spill_at=_EXAMPLE_SPILL_AT,
                mass_kg=_EXAMPLE_MASS_KG,
                readings=readings,
            )

    from_map = forecast_from(None)
    from_stations = forecast_from(measured[is_upstream])
    peaks = measured.loc[measured.groupby("place").mg_l.idxmax()].set_index("place")

    measured_peaks = {"peak_h": peaks.hours, "peak_mg_l": peaks.mg_l}
    for measure, observed in measured_peaks.items():
        table = pd.DataFrame(
            {"From the map": from_map.table[measure], "With S1 to S3": from_stations.table[measure]}
        )
        caption = sentence(
            "The peak's {words} on 24 March 1970, for {mass}.",
            words="hour" if measure == "peak_h" else "mg/L",
            mass=Quantity(_EXAMPLE_MASS_KG, "kg"),
        )
        report.table(f"antietam_{measure}", table.assign(Measured=observed).round(3), caption)

    ax = from_stations.plot()
    later = measured[~is_upstream]
    ax.plot(later.hours, later.mg_l, "kx", markersize=4)
    report.figure(
        "antietam", ax, "The forecast from the dots, and the dye that came later as black crosses."
    )


def _write_river(report: Report, river: River) -> None:
    report.say(river)
    if river.places.moved_m.notna().any():
        report.table("places", river.places, "Each named place, and its stream:", max_rows=0)
    travel = river.travel.drop(columns="velocity_m_s")
    reaches = river.reaches.join(travel).join(river.origins.add_prefix("origin_of_"))
    report.table(
        "reaches", reaches.reset_index(drop=True), "Every value, and its origin:", max_rows=0
    )


def _write_calibration(report: Report, calibration: Calibration) -> None:
    calibration.river.save(report.folder / "calibrated_river")
    report.say(calibration)
    caption = "The river is saved in calibrated_river. Its intervals:"
    report.table("calibration", calibration.table, caption, max_rows=0)
    report.figure("calibration", calibration.plot(), "The dye test, and the fitted model.")
