"""USGS daily records, as people download them."""

import shutil

import numpy as np
import pandas as pd
import pytest

from tests.allocation.test_basin import write_basin
from wqlab import InputError, ModelWarning, allocation

CFS = 0.3048**3
GAP_CODES = ["Ssn", "Bkw", "Ice", "Pr", "Rat", "Eqp", "Fld", "Dis", "Mnt", "Tst", "Pmp", "Nd"]
OTHER_GAP_MARKS = ["--", "***", "NA", "", -999999]
SUMMER_LOWS_CFS = {2000: 10, 2001: 10, 2002: 10}  # of `summers`


def usgs_days():
    """Three seasons, each with one week of drought and one hot month."""
    days = pd.DataFrame({"cfs": 1000.0, "celsius": 12.0}, pd.date_range("2000-06-01", "2003-01-31"))
    for year, low, heat in ((2000, 100, 20), (2001, 200, 22), (2002, 400, 19)):
        days.loc[f"{year}-12-28" : f"{year + 1}-01-03", "cfs"] = low
        days.loc[f"{year}-08", "celsius"] = heat
    days.loc["2001-04-01":"2001-04-20", "cfs"] = 1  # outside the season
    return days


def rdb(days, site="01234500"):
    header = (
        "# U.S. Geological Survey\n#\nagency_cd\tsite_no\tdatetime\t7_00010_00001\t8_00060_00003\t"
    )
    header += "8_00060_00003_cd\t9_00010_00003\n5s\t15s\t20d\t14n\t14n\t10s\t14n\n"
    lines = []
    for day, cfs, celsius in days.itertuples():
        flow = "Ice" if day.day_of_year == 20 else cfs
        lines.append(f"USGS\t{site}\t{day:%Y-%m-%d}\t35\t{flow}\tA\t{celsius}\n")
    return header + "".join(lines)


def test_usgs_exports(tmp_path):
    days = usgs_days()
    (tmp_path / "old.txt").write_text(rdb(days))
    rows = (
        days.rename(columns={"cfs": "00060", "celsius": "00010"})
        .rename_axis(index="time", columns="parameter_code")
        .stack()
        .rename("value")
    )
    rows.reset_index().assign(monitoring_location_id="USGS-01234500", statistic_id="00003").to_csv(
        tmp_path / "new.csv", index=False
    )
    for name in ("old.txt", "new.csv"):
        annual = allocation.read_usgs(tmp_path / name)
        assert annual["01234500"].tolist() == pytest.approx(
            np.array([100, 200, 400]) * 0.0283168466
        )
        assert annual.temperature_c.to_dict() == {2000: 20, 2001: 22, 2002: 19}

    (tmp_path / "gaps.txt").write_text(rdb(days.drop(days.loc["2001-09":"2001-10"].index)))
    with pytest.warns(ModelWarning, match="01234500 in 2001"):
        assert allocation.read_usgs(tmp_path / "gaps.txt").index.tolist() == [2000, 2002]

    (tmp_path / "case" / "usgs").mkdir(parents=True)
    shutil.copy(tmp_path / "old.txt", tmp_path / "case" / "usgs")
    basin = write_basin(
        tmp_path / "case", inflows="inflow,km,gauge\nhead,0,01234500", settings="cost_unit\nM$"
    )
    assert basin.hydrology["median"].tolist() == pytest.approx(
        [200 * 0.0283168466, (20 * 22 * 19) ** (1 / 3)]
    )


def summers():
    """Three years that run low in August, and lowest for nine days of it."""
    days = pd.date_range("2000-06-01", "2003-01-31")
    cfs = pd.Series(np.where(days.month == 8, 500, 2000), days, dtype=object)
    for year in (2000, 2001, 2002):
        cfs[f"{year}-08-11" : f"{year}-08-19"] = 10
    return cfs


def lows_cfs(tmp_path, cfs, date="datetime", name="1_00060_00003", **others):
    table = pd.DataFrame({"site_no": 1234500, date: cfs.index, name: cfs.to_numpy(), **others})
    table.to_csv(tmp_path / "daily.csv")
    return (allocation.read_usgs(tmp_path / "daily.csv")["01234500"] / CFS).round(6).to_dict()


@pytest.mark.parametrize("code", [*GAP_CODES, *OTHER_GAP_MARKS])
def test_a_gap_inside_a_drought_does_not_hide_it(tmp_path, code):
    cfs = summers()
    cfs["2001-08-15"] = code
    assert lows_cfs(tmp_path, cfs) == SUMMER_LOWS_CFS


def test_a_gap_at_the_edge_of_a_drought_is_named(tmp_path):
    cfs = summers()
    cfs["2001-08-17":"2001-08-19"] = "Eqp"
    with pytest.warns(ModelWarning, match="overstated for 01234500 in 2001"):
        lows_cfs(tmp_path, cfs)


@pytest.mark.parametrize(
    ("value", "qualifier"),
    [("ZFl", "A"), ("Dry", "A"), ("NA", "P ZFl"), (-999999, "A,Dry"), (0, "A")],
)
def test_dry_days_have_no_flow(tmp_path, value, qualifier):
    cfs = summers()
    cfs["2001-08-11":"2001-08-19"] = value
    assert lows_cfs(tmp_path, cfs, **{"1_00060_00003_cd": qualifier})[2001] == 0


def test_ice_does_not_void_a_summer_but_a_lost_august_does(tmp_path):
    cfs = summers()
    cfs[cfs.index.month.isin([12, 1, 2])] = "Ice"
    cfs["2002-08-01":"2002-08-25"] = "Eqp"
    with pytest.warns(ModelWarning, match="left out: 01234500 in 2002"):
        assert lows_cfs(tmp_path, cfs) == {2000: 10, 2001: 10}


@pytest.mark.parametrize(
    ("date", "name"),
    [
        ("Date", "X_00060_00003"),
        ("Date", "Flow"),
        ("datetime", "00060_Mean"),
        ("datetime", "00060_2_Mean"),
    ],
)
def test_tables_from_dataretrieval(tmp_path, date, name):
    cfs = summers().tz_localize("UTC" if date == "datetime" else None)
    assert lows_cfs(tmp_path, cfs, date, name, **{"00060_Minimum": 1}) == SUMMER_LOWS_CFS


def test_a_second_sensor_fills_gaps_and_a_disagreement_is_named(tmp_path):
    first = summers()
    first["2001-08"] = ""
    second = summers()
    second["2002"] = ""
    assert lows_cfs(tmp_path, first, **{"2_00060_00003": second.to_numpy()}) == SUMMER_LOWS_CFS

    doubled = (2 * summers()).where(second != "", "")
    with pytest.warns(ModelWarning, match="sensors for 01234500 differ"):
        lows_cfs(tmp_path, first, **{"2_00060_00003": doubled.to_numpy()})


def test_a_stated_unit_counts_and_readings_by_the_hour_are_refused(tmp_path):
    codes = {"parameter_code": "00060", "statistic_id": "00003"}
    lows = lows_cfs(tmp_path, summers() * CFS, "time", "value", **codes, unit_of_measure="m^3/s")
    assert lows[2000] == 10
    with pytest.raises(InputError, match="two values of flow on 2000-06-01"):
        lows_cfs(tmp_path, pd.Series(range(48), pd.date_range("2000-06-01", periods=48, freq="h")))


def test_the_season_is_a_setting(tmp_path):
    (tmp_path / "usgs").mkdir()
    lows_cfs(tmp_path / "usgs", summers())
    settings = "temperature_c,first_month,last_month\n20,9,11"
    basin = write_basin(tmp_path, inflows="inflow,km,gauge\nhead,0,1234500", settings=settings)
    assert basin.hydrology["median"].item() == pytest.approx(2000 * CFS)


def test_a_year_of_no_flow_is_dry_in_its_share_of_the_scenarios(tmp_path):
    (tmp_path / "hydrology.csv").write_text(
        "year,Weir,Mill\n2001,4,5\n2002,0,1\n2003,5,7\n2004,6,8\n"
    )
    tables = {
        "points": "point,km\nbelow,20",
        "inflows": "inflow,km,gauge\nhead,0,Weir\ncreek,200,Mill",
        "dischargers": "discharger,km,bod_kg_day,flow_m3_s\ntown,0,200,0.1",
    }
    with pytest.warns(ModelWarning, match="zero at Weir in 25% of the years"):
        basin = write_basin(tmp_path, **tables)
    assert basin.hydrology.loc["Weir", ["median", "dry_share"]].tolist() == pytest.approx(
        [120 ** (1 / 3), 0.25]
    )
    assert basin.hydrology.loc["Weir", "Mill"] > 0.8
    problem = basin.problem(8.5, scenarios=4000, rng=0)
    assert (problem.margins(0) < 0).mean() == pytest.approx(0.25, abs=0.02)
    assert basin.low_flow_problem(8.5).margins(0) < 0
    assert basin.low_flow_problem(8.5, return_years=2).margins(0) > 0


def test_a_dry_week_keeps_its_year_whatever_is_missing(tmp_path):
    cfs = summers()
    cfs["2001-08-01":"2001-08-10"] = "Dry"
    cfs["2001-08-11":"2001-08-31"] = "Eqp"
    assert lows_cfs(tmp_path, cfs)[2001] == 0


def test_sensors_that_differ_only_at_low_flow_are_named(tmp_path):
    with pytest.warns(ModelWarning, match="sensors .* differ"):
        lows_cfs(tmp_path, summers(), **{"0_00060_00003": 2000})
