"""Untreated loads and removals, from the various figures that permits give.

The model needs each discharger's untreated load in kg/day, with BOD as ultimate BOD, and the share
of it that each technology removes:

    ultimate BOD   = bod_ratio × five-day BOD
    load           = 86.4 × flow in m³/s × concentration in mg/L
    untreated load = today's load / (1 − today's removal)
    removal        = 1 − the load that the technology leaves / untreated load
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._io.tables import row_error
from wqlab.allocation._inputs.tables import KG_DAY_PER_G_S, optional_column

_AGREEMENT = 0.05  # two figures for one quantity may differ by this share
_CONCENTRATIONS = ["bod_mg_l", "bod5_mg_l", "ammonia_mg_l"]


class _PollutantColumns(NamedTuple):
    """The names of one pollutant's columns."""

    load: str  # in dischargers
    removal_today: str  # in dischargers
    removal: str  # in technologies


_BOD = _PollutantColumns("bod_kg_day", "removal_today", "removal")
_AMMONIA = _PollutantColumns("ammonia_kg_day", "ammonia_removal_today", "ammonia_removal")


def refuse_rows(table: pd.DataFrame, is_wrong: np.ndarray | pd.Series, problem: str) -> None:
    """Raise an `InputError` at the first row that is wrong, if there is one."""
    wrong_rows = table.index[is_wrong]
    if len(wrong_rows):
        raise row_error(table, wrong_rows[0], problem)


def ultimate_bod_mg_l(table: pd.DataFrame, bod_ratio: np.ndarray | float) -> np.ndarray:
    """Return each row's ultimate BOD, from its `bod_mg_l` or its `bod5_mg_l`, or else NaN."""
    from_five_day = _five_day_as_ultimate(table, "bod5_mg_l", bod_ratio)
    return _first_given(table, "its ultimate BOD", _given(table, "bod_mg_l"), from_five_day)


def with_untreated_loads(dischargers: pd.DataFrame, default_bod_ratio: float) -> pd.DataFrame:
    """Return the dischargers with an untreated `bod_kg_day`, and any untreated `ammonia_kg_day`."""
    table = dischargers.copy()
    bod_ratios = optional_column(table, "bod_ratio", default_bod_ratio)
    if np.isfinite(bod_ratios).any():
        table["bod_ratio"] = bod_ratios

    bod_kg_day, ammonia_kg_day = _loads_today(table, bod_ratios)
    for pollutant, today_kg_day in ((_BOD, bod_kg_day), (_AMMONIA, ammonia_kg_day)):
        removal_today = optional_column(table, pollutant.removal_today)
        refuse_rows(
            table,
            removal_today == 1,
            f"{pollutant.removal_today} must be under 100 %, or the untreated load is unknown.",
        )
        if np.isfinite(today_kg_day).any():
            table[pollutant.load] = np.nan_to_num(today_kg_day) / (1 - removal_today)
    return table.drop(columns=[*_CONCENTRATIONS, "bod5_kg_day"], errors="ignore")


def _loads_today(dischargers: pd.DataFrame, bod_ratios: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return today's loads of ultimate BOD and of ammonia, in kg/day. Ammonia may be NaN."""
    flow_m3_s = dischargers.flow_m3_s.where(dischargers.flow_m3_s > 0).to_numpy()
    kg_day_per_mg_l = KG_DAY_PER_G_S * flow_m3_s

    bod_kg_day = _first_given(
        dischargers,
        "its load of ultimate BOD in kg/day",
        dischargers.bod_kg_day.to_numpy(),
        _five_day_as_ultimate(dischargers, "bod5_kg_day", bod_ratios),
        kg_day_per_mg_l * _given(dischargers, "bod_mg_l"),
        kg_day_per_mg_l * _five_day_as_ultimate(dischargers, "bod5_mg_l", bod_ratios),
    )
    ammonia_kg_day = _first_given(
        dischargers,
        "its load of ammonia in kg/day",
        _given(dischargers, "ammonia_kg_day"),
        kg_day_per_mg_l * _given(dischargers, "ammonia_mg_l"),
    )

    lacks_bod_load = ~_gives_any(dischargers, ["bod_kg_day", "bod5_kg_day"])
    lacks_ammonia_load = ~_gives_any(dischargers, ["ammonia_kg_day"])
    needs_flow = _gives_any(dischargers, _CONCENTRATIONS) & lacks_bod_load
    needs_flow |= _gives_any(dischargers, ["ammonia_mg_l"]) & lacks_ammonia_load
    refuse_rows(
        dischargers,
        needs_flow & np.isnan(flow_m3_s),
        "a concentration needs the discharger's flow_m3_s.",
    )
    refuse_rows(
        dischargers,
        np.isnan(bod_kg_day),
        "give its BOD, as one of bod_kg_day, bod5_kg_day, bod_mg_l and bod5_mg_l.",
    )
    return bod_kg_day, ammonia_kg_day


def with_removals(
    dischargers: pd.DataFrame, technologies: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return both tables, with each technology's `removal` and any `ammonia_removal`.

    A technology may have been given by the concentration that it leaves. A plant may run below its
    permit, so that can be more than the discharger's load. The load is then raised to match.
    """
    technologies = technologies.copy()
    by_name = dischargers.set_index("discharger")
    owners = by_name.loc[technologies.discharger]  # a row for each technology

    lacks_flow = _gives_any(technologies, _CONCENTRATIONS) & (owners.flow_m3_s == 0).to_numpy()
    if lacks_flow.any():
        row = technologies.index[lacks_flow][0]
        problem = f"a concentration needs the flow_m3_s of {technologies.discharger[row]}."
        raise row_error(technologies, row, problem)

    bod_mg_l = ultimate_bod_mg_l(technologies, _given(owners, "bod_ratio"))
    ammonia_mg_l = _given(technologies, "ammonia_mg_l")
    for pollutant, effluent_mg_l in ((_BOD, bod_mg_l), (_AMMONIA, ammonia_mg_l)):
        _require_load_to_treat(technologies, owners, pollutant, effluent_mg_l)
        if pollutant.load in by_name:
            share_left = _share_left(technologies, owners, pollutant, effluent_mg_l)
            _set_removals(technologies, by_name, pollutant, share_left)

    dischargers = dischargers.assign(**by_name.set_axis(dischargers.index))
    return dischargers, technologies.drop(columns=_CONCENTRATIONS, errors="ignore")


def _require_load_to_treat(
    technologies: pd.DataFrame,
    owners: pd.DataFrame,
    pollutant: _PollutantColumns,
    effluent_mg_l: np.ndarray,
) -> None:
    """Refuse a technology that leaves some of a pollutant that its discharger does not have."""
    has_no_load = (effluent_mg_l > 0) & (optional_column(owners, pollutant.load) == 0)
    if has_no_load.any():
        row = technologies.index[has_no_load][0]
        name = technologies.discharger[row]
        problem = (
            f"{name} has no {pollutant.load} in dischargers for this technology to treat. "
            "Add its load or its concentration there, or check how that column is spelt."
        )
        raise row_error(technologies, row, problem)


def _share_left(
    technologies: pd.DataFrame,
    owners: pd.DataFrame,
    pollutant: _PollutantColumns,
    effluent_mg_l: np.ndarray,
) -> pd.Series:
    """Return the share of the untreated load that each technology leaves, which may exceed 1."""
    untreated_kg_day = optional_column(owners, pollutant.load)
    effluent_kg_day = effluent_mg_l * KG_DAY_PER_G_S * owners.flow_m3_s.to_numpy()
    shares = _first_given(
        technologies,
        f"the share that its {pollutant.removal} leaves",
        1 - _given(technologies, pollutant.removal),
        effluent_kg_day / np.where(untreated_kg_day > 0, untreated_kg_day, 1),
    )
    if pollutant is _BOD:
        problem = "give its removal, or the bod_mg_l or bod5_mg_l that it leaves."
        refuse_rows(technologies, np.isnan(shares), problem)

    # A technology that says nothing of ammonia leaves as much as today.
    as_today = 1 - optional_column(owners, pollutant.removal_today)
    return pd.Series(np.where(np.isnan(shares), as_today, shares), technologies.index)


def _set_removals(
    technologies: pd.DataFrame,
    by_name: pd.DataFrame,
    pollutant: _PollutantColumns,
    share_left: pd.Series,
) -> None:
    """Write a pollutant's removals into `technologies`, and any raised loads into `by_name`.

    Where a technology leaves more than the load, removals count from the strongest effluent.
    """
    largest_share = share_left.groupby(technologies.discharger).max()
    load_factor = largest_share.clip(lower=1)[by_name.index].round(9)  # 1 but for rounding is 1
    owners_factor = load_factor[technologies.discharger].to_numpy()

    given = _given(technologies, pollutant.removal)
    derived = (1 - share_left / owners_factor).round(12).clip(lower=0)
    keeps_given = np.isfinite(given) & (owners_factor == 1)
    technologies[pollutant.removal] = np.where(keeps_given, given, derived)

    if (load_factor > 1).any():
        share_left_today = 1 - optional_column(by_name, pollutant.removal_today)
        by_name[pollutant.load] = by_name[pollutant.load] * load_factor
        by_name[pollutant.removal_today] = 1 - share_left_today / load_factor


def _five_day_as_ultimate(
    table: pd.DataFrame, name: str, bod_ratio: np.ndarray | float
) -> np.ndarray:
    """Return a column of five-day BOD as ultimate BOD."""
    five_day = _given(table, name)
    ultimate = five_day * bod_ratio
    refuse_rows(
        table,
        np.isfinite(five_day) & np.isnan(ultimate),
        f"{name} needs a bod_ratio, of ultimate to five-day BOD, for the discharger or in "
        "settings. It is about 1.5 for sewage, and can be over 3 for pulp mills and well-treated "
        "effluent.",
    )
    return ultimate


def _first_given(table: pd.DataFrame, quantity: str, *figures: np.ndarray) -> np.ndarray:
    """Return the first of several figures that each row gives, or NaN. Those given must agree."""
    given = pd.DataFrame(np.transpose(figures), table.index, dtype=float)
    disagreeing = given.index[given.max(axis=1) > (1 + _AGREEMENT) * given.min(axis=1)]
    if len(disagreeing):
        row = disagreeing[0]
        low, high = given.loc[row].agg(["min", "max"])
        problem = f"it gives {quantity} twice, as {low:.4g} and as {high:.4g}. Keep one."
        raise row_error(table, row, problem)
    return given.bfill(axis=1)[0].to_numpy()


def _given(table: pd.DataFrame, name: str) -> np.ndarray:
    """Return a column, with NaN wherever it is not given."""
    return optional_column(table, name, np.nan)


def _gives_any(table: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Return whether each row has a value in any of these columns."""
    return table[table.columns.intersection(names)].notna().any(axis=1).to_numpy(bool)
