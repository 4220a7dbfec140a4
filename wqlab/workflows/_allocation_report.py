"""The sections of an allocation's report."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from wqlab import allocation
from wqlab._core._errors import muted
from wqlab._core._text import Text, sentence
from wqlab.allocation import Basin, Calibration, Plan
from wqlab.allocation._model.binding import BindingStandard
from wqlab.allocation._results.plan import discharger_above
from wqlab.report import Report
from wqlab.rivers import River
from wqlab.workflows._allocation_words import attainable_standard_mg_l, is_random, place_in_words

_REMOVAL_HEADINGS = {"level": "BOD removed, %", "ammonia_level": "Ammonia removed, %"}
_INTERVAL_HEADINGS = {"low": "reliability_low", "high": "reliability_high"}
_HYDROLOGY_HEADINGS = {
    "years": "years",
    "median": "median_m3_s",
    "log_sd": "deviation_of_the_logarithm",
    "dry_share": "share_dry",
}
# The traditional designs, in the order in which `compare` lists them after the plan itself.
_BASELINE_FILES = ["low_flow_limits", "equal_limits"]


def write_profiles(
    report: Report, basin: Basin, plan: Plan, binding: Sequence[BindingStandard]
) -> None:
    """Put the oxygen profile on the first screen, and that of ammonia if it binds."""
    of_oxygen = _first_for("oxygen", binding)
    of_ammonia = _first_for("ammonia", binding)

    ax = _profile(basin, plan, "oxygen_mg_l", of_oxygen)
    caption = "Oxygen along the river, as medians with 90 % of the scenarios. "
    caption += (
        "The standard that binds is dotted." if of_oxygen else "The general standard is dotted."
    )
    if ax.dataLim.y0 < 0:
        caption += " The model fails below zero."
    report.figure("plan", ax, Text(caption), lead=True)

    if of_ammonia:
        caption = (
            "Ammonia along the river, as medians with 90 % of the scenarios. "
            "The standard that binds is dotted."
        )
        ax = _profile(basin, plan, "ammonia_mg_l", of_ammonia)
        report.figure("ammonia", ax, Text(caption), lead=True)


def write_binding(report: Report, binding: Sequence[BindingStandard]) -> None:
    """List the standards that keep every plan from the required reliability."""
    table = pd.DataFrame(
        {
            "substance": [standard.substance for standard in binding],
            "place": pd.Series([place_in_words(standard) for standard in binding], dtype=object),
            "applies_to": [
                "some reaches" if standard.is_local else "the river" for standard in binding
            ],
            "standard_mg_l": [standard.standard_mg_l for standard in binding],
            "attainable_mg_l": [
                max(0.0, attainable_standard_mg_l(standard)) for standard in binding
            ],
        }
    )
    report.heading("What binds")
    caption = (
        "Each standard that cannot be met, "
        "and what maximum treatment attains at the required reliability."
    )
    report.table("binding", table, caption)


def write_permits(report: Report, basin: Basin, plan: Plan, river: River) -> None:
    """Give each discharger's limits, as a table and on a map of the `river`."""
    limits = plan.limits
    removals = plan.table.filter(like="level").rename(columns=_REMOVAL_HEADINGS)
    shown = limits.join(100 * removals).rename(columns=_cost_heading(basin))
    report.heading("The limits for each discharger")
    report.table("limits", limits, "BOD is ultimate, unless it is marked five-day.", shown=shown)
    report.table(
        "plan", plan.table, "The plan, in which a level is the share that is removed:", max_rows=0
    )

    lowest = plan.lowest.sort_values("oxygen_mg_l")
    median = lowest.iloc[len(lowest) // 2]
    when = " in the median year" if is_random(plan) else ""
    report.say(
        sentence(
            "Oxygen is lowest at {place}, with {oxygen_mg_l:.2f} mg/L{when}.", when=when, **median
        )
    )

    outfalls = river.plot(places=list(plan.problem.sources))
    report.map("river", outfalls, "The dischargers. Point at one for its limits.", points=limits)


def write_rivals(report: Report, basin: Basin, plan: Plan, rivals: pd.DataFrame) -> None:
    """Set the plan beside the traditional designs, which are the `rivals` that `compare` gave."""
    if is_random(plan):
        caption = (
            "Each plan's cost, its true reliability with a 95 % interval, "
            "and its lowest oxygen in the worst year of ten."
        )
    else:
        caption = "Each plan's cost, whether it meets the standard, and its lowest oxygen."
    table = rivals.drop(columns="levels")
    report.heading("Beside the traditional designs")
    report.table(
        "rivals",
        table,
        caption,
        shown=table.rename(columns=_cost_heading(basin) | _INTERVAL_HEADINGS),
    )

    baselines = rivals.levels.iloc[1:]
    for file, (design, levels) in zip(_BASELINE_FILES, baselines.items(), strict=True):
        limits = allocation.evaluate(plan.problem, levels, fresh_scenarios=0).limits
        report.table(file, limits, f"{design}, as limits:", max_rows=0)


def write_basin(report: Report, basin: Basin, calibration: Calibration | None) -> None:
    """Show the basin, the distributions of its low flows, and any fit to a survey."""
    report.heading("The basin, as it was understood")
    report.say(basin)

    hydrology = basin.hydrology
    if len(hydrology):
        shown = hydrology.filter(list(_HYDROLOGY_HEADINGS)).rename(columns=_HYDROLOGY_HEADINGS)
        caption = (
            "The lognormals that were fitted to the low flows. "
            "The file has temperature and the correlations too."
        )
        report.table(
            "hydrology",
            hydrology.round(3),
            caption,
            shown=shown.drop("temperature_c", errors="ignore"),
        )

    if calibration:
        report.say(calibration)
        report.table("rates", calibration.table, "The fitted rates:", max_rows=0)
        caption = "The model over the survey. The band holds 90 % of the parameters' uncertainty."
        report.figure("survey", calibration.plot(), caption)


def write_limits(report: Report, basin: Basin) -> None:
    """State what the method leaves out."""
    is_fitted = basin.setting.rate_covariance is not None
    left_out = "loads and costs" if is_fitted else "rates, loads and costs"
    text = (
        f"The intervals do not cover errors in the {left_out}. "
        "The model is steady, with no daily cycle."
    )
    if len(basin.points):
        text += (
            "\nThe standard is held at the points only. A warning says so if it fails between them."
        )
    report.heading("Limits")
    report.say(text)


def _first_for(substance: str, binding: Sequence[BindingStandard]) -> BindingStandard | None:
    return next((standard for standard in binding if standard.substance == substance), None)


def _profile(basin: Basin, plan: Plan, measure: str, binding: BindingStandard | None) -> Axes:
    """Draw the plan beside minimum treatment, through the binding place or the worst sag."""
    problem = plan.problem
    assert problem.response.scenarios and problem.standard_mg_l
    below = (
        discharger_above(problem.response.scenarios, binding.segment) if binding else plan.worst_way
    )

    with muted():  # any warning would be about this baseline alone
        baseline = allocation.maximize_reliability(
            problem, problem.cost_range[0], fresh_scenarios=0
        )
        ax = basin.plot(
            levels=baseline.levels, measure=measure, below=below, label="Minimum treatment"
        )
    basin.plot(ax, levels=plan.levels, measure=measure, below=below, label="This plan")
    ax.axhline(
        binding.standard_mg_l if binding else problem.standard_mg_l, color="black", linestyle=":"
    )
    return ax


def _cost_heading(basin: Basin) -> dict[str, str]:
    return {"cost": f"Cost, {basin.cost_unit}" if basin.cost_unit else "Cost"}
