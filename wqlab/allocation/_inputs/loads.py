"""Loads and removals, from the figures that permits give."""

import numpy as np
import pandas as pd

from wqlab._io.headers import Column
from wqlab._io.tables import row_error
from wqlab.allocation._inputs.tables import column

KG_DAY = 86.4  # at 1 mg/L and 1 m³/s
_AGREE = 0.05  # two figures for one load may differ by this share
_FIVE_DAY = ("cbod5", "bod 5", "five day bod", "5 day bod")
_AMMONIA = (
    *("total ammonia", "effluent ammonia", "ammonia n", "ammonia as n", "ammonia nitrogen", "tan"),
    *("nh3", "nh3 n", "nh3 as n", "nh4", "nh4 n", "ammonium", "ammonium n"),
)
ULTIMATE = ("cbod", "cbodu", "bodu", "ultimate bod")
BOD5, AMMONIA = (
    Column(f"{name}_mg_l", default=np.nan, minimum=0, aliases=also)
    for name, also in (("bod5", _FIVE_DAY), ("ammonia", _AMMONIA))
)
BOD = Column("bod_mg_l", default=np.nan, minimum=0, aliases=ULTIMATE)
RATIO = Column(
    "bod_ratio",
    default=np.nan,
    minimum=1,
    maximum=20,
    aliases=("f ratio", "ultimate to five day ratio"),
)
OF_DISCHARGERS = [
    *(BOD, BOD5, AMMONIA, RATIO),
    Column("bod5_kg_day", default=np.nan, minimum=0, aliases=(*_FIVE_DAY, "bod5 load")),
    Column("ammonia_kg_day", default=np.nan, minimum=0, aliases=(*_AMMONIA, "ammonia load")),
    Column(
        "removal_today",
        default=0.0,
        minimum=0,
        maximum=1,
        unit="1",
        aliases=("current removal", "bod removal today"),
    ),
    Column(
        "ammonia_removal_today",
        default=0.0,
        minimum=0,
        maximum=1,
        unit="1",
        aliases=("current ammonia removal",),
    ),
]
OF_TECHNOLOGIES = [
    *(BOD, BOD5, AMMONIA),
    Column(
        "ammonia_removal",
        default=np.nan,
        minimum=0,
        maximum=1,
        unit="1",
        aliases=("nh3 removal", "nh3 n removal"),
    ),
]


def ultimate(table: pd.DataFrame, name: str, ratio: np.ndarray | float) -> np.ndarray:
    """A column of five-day BOD as ultimate."""
    five_day = column(table, name, np.nan)
    for row in table.index[np.isfinite(five_day) & np.isnan(five_day * ratio)]:
        raise row_error(
            table,
            row,
            f"{name} needs a bod_ratio, of ultimate to five-day BOD, for the discharger or in settings. "
            "It is about 1.5 for sewage, and can be over 3 for pulp mills and well-treated effluent.",
        )
    return five_day * ratio


def one_of(table: pd.DataFrame, what: str, *figures: np.ndarray) -> np.ndarray:
    """The first that each row gives, or NaN."""
    given = pd.DataFrame(np.transpose(figures), table.index, dtype=float)
    for row in given.index[given.max(axis=1) > (1 + _AGREE) * given.min(axis=1)]:
        low, high = given.loc[row].agg(["min", "max"])
        raise row_error(
            table, row, f"it gives {what} twice, as {low:.4g} and as {high:.4g}. Keep one."
        )
    return given.bfill(axis=1)[0].to_numpy()


def untreated(dischargers: pd.DataFrame, ratio: float) -> pd.DataFrame:
    """With `bod_kg_day`, ultimate, and any `ammonia_kg_day`, both before today's treatment."""
    table = dischargers.copy()
    if np.isfinite(ratios := column(table, "bod_ratio", ratio)).any():
        table["bod_ratio"] = ratios
    concentrations = list(table.columns.intersection([BOD.name, BOD5.name, AMMONIA.name]))
    has_load = table[table.columns.intersection(["bod_kg_day", "bod5_kg_day"])].notna().any(axis=1)
    flow = KG_DAY * table.flow_m3_s.where(table.flow_m3_s > 0).to_numpy()
    bod = one_of(
        table,
        "its load of ultimate BOD in kg/day",
        table.bod_kg_day.to_numpy(),
        ultimate(table, "bod5_kg_day", ratios),
        flow * column(table, BOD.name, np.nan),
        flow * ultimate(table, BOD5.name, ratios),
    )
    by_mass, mg_l = column(table, "ammonia_kg_day", np.nan), column(table, AMMONIA.name, np.nan)
    ammonia = one_of(table, "its load of ammonia in kg/day", by_mass, flow * mg_l)
    needs_flow = (table[concentrations].notna().any(axis=1) & ~has_load) | (
        np.isfinite(mg_l) & np.isnan(by_mass)
    )
    for row in table.index[needs_flow & np.isnan(flow)]:
        raise row_error(table, row, "a concentration needs the discharger's flow_m3_s.")
    for row in table.index[np.isnan(bod)]:
        raise row_error(
            table, row, "give its BOD, as one of bod_kg_day, bod5_kg_day, bod_mg_l and bod5_mg_l."
        )
    for name, today, load in (
        ("bod", "removal_today", bod),
        ("ammonia", "ammonia_removal_today", ammonia),
    ):
        for row in table.index[column(table, today) == 1]:
            raise row_error(
                table, row, f"{today} must be under 100 %, or the untreated load is unknown."
            )
        if np.isfinite(load).any():
            table[f"{name}_kg_day"] = np.nan_to_num(load) / (1 - column(table, today))
    return table.drop(columns=[*concentrations, "bod5_kg_day"], errors="ignore")


def removals(
    technologies: pd.DataFrame, dischargers: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tables, with each technology's `removal` and any `ammonia_removal`, even where its strength was given.

    A plant may run below its permit. Where a technology leaves more than the load, removals count from that instead.
    """
    table, towns = technologies.copy(), dischargers.set_index("discharger")
    own, strengths = (
        towns.loc[table.discharger],
        list(table.columns.intersection([BOD.name, BOD5.name, AMMONIA.name])),
    )
    for row in table.index[table[strengths].notna().any(axis=1) & (own.flow_m3_s == 0).to_numpy()]:
        raise row_error(
            table, row, f"a concentration needs the flow_m3_s of {table.discharger[row]}."
        )
    five_day = ultimate(table, BOD5.name, column(own, "bod_ratio", np.nan))
    bod_mg_l = one_of(table, "its ultimate BOD", column(table, BOD.name, np.nan), five_day)
    for name, load, mg_l in (
        ("removal", "bod_kg_day", bod_mg_l),
        ("ammonia_removal", "ammonia_kg_day", column(table, AMMONIA.name, np.nan)),
    ):
        given, before = column(table, name, np.nan), column(own, load)
        for row in table.index[(mg_l > 0) & (before == 0)]:
            raise row_error(
                table,
                row,
                f"{table.discharger[row]} has no {load} in dischargers for this to treat.",
            )
        if load not in towns:
            continue
        by_strength = mg_l * KG_DAY * own.flow_m3_s.to_numpy() / np.where(before > 0, before, 1)
        left = pd.Series(
            one_of(table, f"the share that its {name} leaves", 1 - given, by_strength), table.index
        )
        for row in table.index[left.isna() & (name == "removal")]:
            raise row_error(
                table, row, "give its removal, or the bod_mg_l or bod5_mg_l that it leaves."
            )
        left = left.fillna(pd.Series(1 - column(own, f"{name}_today"), table.index))
        most = left.groupby(table.discharger).max().clip(lower=1)[towns.index].round(9)
        is_kept = np.isfinite(given) & (most[table.discharger] == 1).to_numpy()
        table[name] = np.where(
            is_kept, given, (1 - left / most[table.discharger].to_numpy()).round(12).clip(lower=0)
        )
        if (most > 1).any():
            towns[load], towns[f"{name}_today"] = (
                towns[load] * most,
                1 - (1 - column(towns, f"{name}_today")) / most,
            )
    return dischargers.assign(**towns.set_axis(dischargers.index)), table.drop(columns=strengths)
