"""Tables of readings as laboratories and loggers write them."""

import os
from datetime import UTC, date, datetime, time
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from wqlab import InputError
from wqlab._core._errors import collected
from wqlab._io.headers import Column
from wqlab._io.tables import read_table
from wqlab.rivers._readings import read_readings, with_hours

pytestmark = pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")

SPILL = datetime(2027, 3, 14, 6)
TRACER = Path(os.environ.get("WQLAB_SAMPLES", "absent")) / "tracer"


@pytest.fixture
def read(tmp_path):
    """Read a text whose lines end in |, and check that the result reads back unchanged."""

    def read(text, **options):
        path = tmp_path / "r.csv"
        path.write_text(text.replace("|", "\n"), encoding="utf-8")
        readings = read_readings(path, None, **options)
        again = read_readings(readings, None)
        pd.testing.assert_frame_equal(again.reset_index(drop=True), readings.reset_index(drop=True))
        return readings

    return read


def results(readings):
    return [f"{row.censored}{row.mg_l:g}" for row in readings.itertuples()]


@pytest.mark.parametrize(
    ("expected", "written"),
    [
        ("<0.005", "<0.005|< 0,005|≤0.005|<=5e-3|0.005 U|0.005U|0.005 UJ|ND (0.005)|ND<0.005"),
        ("<0.005", "<0.005 U|<5 µg/L|5 U ug/L|less than 0.005|<.005|<LOD (0.005)"),
        ("<0", "ND|n.d.|N/D|BDL|<LOD|< DL|<MDL|non-detect|Not detected|below detection limit|U"),
        (">0.35", ">0.35|≥ 0,35|0.35 OR"),
        (">0.2", "OR|over range|Over-range|>range"),
        ("-0.002", "\u22120.002|\u20130.002|- 0.002|-0.002 J"),
        ("0.012", "0.012 J|0,012J|E0.012|0.012*|12 ppb|0.012 mg/L"),
    ],
)
def test_censored_cells(read, expected, written):
    for cell in written.split("|"):
        assert results(read(f"place;hours;mg_l|a;1;0.2|a;2;{cell}")) == ["0.2", expected], cell


@pytest.mark.parametrize(
    "cell", ["trace", "0.1-0.2", "0.1 R", "5%", "$5", "<>1", "1 ± 2", "1+", "inf"]
)
def test_a_cell_that_is_not_understood_is_refused(read, cell):
    with pytest.raises(InputError, match=r"row 3, column mg_l: .* is not a number"):
        read(f"place,hours,mg_l|a,1,0.2|a,2,{cell}")


def test_a_bound_that_is_not_stated_comes_from_the_station_and_then_the_table(read):
    text = "place,hours,ug/L|a,1,<5|a,2,ND|b,3,<20|b,4,ND|c,5,ND|a,6,70|b,7,900|a,8,OR"
    expected = ["<0.005", "<0.005", "<0.02", "<0.02", "<0.02", "0.07", "0.9", ">0.07"]
    assert results(read(text)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "place,hours,Benzene (ug/L)|a,1,<5|a,2,100",
        "place,hours,sr_mg_l|a,1,<0.005|a,2,0.1",
        "place,hours,Rhodamine WT ppb,DO (mg/L),Temp (°C)|a,1,<5,8,9|a,2,100,8,9",
        "place,hours,Chromium (VI) (mg/L as Cr),Limit (mg/L)|a,1,<0.005,1|a,2,0.1,1",
        "Title|Location,Time,Benzene|,h,µg/L|a,1,<5|a,2,100",
        "Station,Time,Dye (ppb)|place,hours,mg_l|a,1,<0.005|a,2,0.1",
        "place,hours,mg_l,remarks|a,1,<0.005,|a,2,0.1,below",
        "place,hours,,ug/L,Op|a,1,,5,<|a,2,,100,=",
        "place,hours,Result,Units,RL,RL units|a,1,ND,mg/L,5,ug/L|a,2,0.1,mg/L,5,ug/L",
        "place,hours,mg_l|,h,mg/L|a,1,<0.005|a,2,0.1",
        "place,hours,Concentration,Units|a,1,<5,ug/L|a,2,0.1,mg/L",
        "Sample ID,place,hours,Benzene,Unit|7,a,1,<5,ug/L|8,a,2,100,",
        "place,hours,Benzene,Q,Units|a,1,5,U,ug/L|a,2,100,,ug/L",
        "place,hours,Benzene|a,1,<5 ug/L|a,2,0.1 mg/L",
        "place,hours,Result,Qualifier,Units|a,1,5,U,ug/L|a,2,100,J,ug/L",
        "place,hours,remark_cd,Result (ppb)|a,1,<,5|a,2,,100",
        "place,hours,mg_l,Detected|a,1,0.005,N|a,2,0.1,Y",
        "place,hours,mg_l,censored|a,1,0.005,TRUE|a,2,0.1,FALSE",
        "place,hours,Result,Units,MDL,RL|a,1,ND,ug/L,1,5|a,2,100,ug/L,1,5",
        "place,hours,mg_l,Flag,Detection limit (ug/L)|a,1,0,U,5|a,2,0.1,,5",
        "place,hours,mg_l,Flag,LOD|a,1,,U,0.005|a,2,0.1,,0.005|a,3,,,0.005",
        "place,hours,Analyte,Result,Units|a,1,Zinc,<5,ug/L|a,1,pH,7,SU|a,2,ZINC,100,ug/L",
        "place,hours,mg_l,Concentration (ug/L)|a,1,,<5|a,2,0.1,100",
        "place,hours,Result,Units,mg_l|a,1,<5,ug/L,<0.005|a,2,100,ug/L,0.1",
        "place,hours,Concentration (ug/L),Toluene (ug/L),Toluene flag|a,1,<5,1,|a,2,100,1,U",
    ],
)
def test_layouts_of_results(read, text):
    readings = read(text)
    assert results(readings) == ["<0.005", "0.1"]
    assert list(readings.hours) == [1, 2]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Date,Time", "2027-03-14,18:00"),
        ("Sample date,Sample time", "3/14/2027,6:00 PM"),
        ("Time,Date", "1800,14.03.2027"),
        ("Date,Time", "2027-03-13,2027-03-14 18:00"),
        ("Date,Hour", "2027-03-14,18"),
        ("Timestamp", "2027-03-14T18:00:00"),
        ("Sample date", "2027-03-14 18:00"),
        ("Date/Time Collected", "14 Mar 2027 18:00"),
        ("time_utc", "2027-03-14 18:00"),
        ("Time", "18:00"),
        ("clock_h", "18.0"),
        ("days", "0.5"),
        ("Minutes since the spill", "720"),
        ("Time after injection (min)", "720"),
        ("t_h", "12"),
        ("hours,Date,Time", "12,2027-03-14,09:00"),
    ],
)
def test_layouts_of_times(read, heading, cells):
    assert list(with_hours(read(f"Site,{heading},mg_l|a,{cells},1"), SPILL).hours) == [12]


def test_a_heading_settles_the_order_of_a_date_and_its_zone(read):
    readings = read('place,Date (dd/mm/yyyy),"Time, GMT-04:00",mg_l|a,01/02/2027,08:00,1')
    assert list(readings.time) == [datetime(2027, 2, 1, 12, tzinfo=UTC)]
    with collected() as messages:
        assert list(with_hours(readings, datetime(2027, 2, 1, 7)).hours) == [1]
    assert "UTC-0400" in messages[0]


def test_a_workbook_with_dates_and_times_of_day(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Site", "Date", "Time", "Benzene (µg/L)"])
    book.active.append(["a", date(2027, 3, 14), time(7, 30), "<5"])
    book.active.append(["a", date(2027, 3, 15), time(0), 100])
    book.save(tmp_path / "r.xlsx")
    readings = with_hours(read_readings(tmp_path / "r.xlsx", None), SPILL)
    assert (list(readings.hours), results(readings)) == ([1.5, 18], ["<0.005", "0.1"])


def test_times_of_day_that_may_be_on_another_day_are_refused(read):
    with pytest.raises(InputError, match=r"row 3: .* Add a column 'date'"):
        read("place,time,mg_l|a,23:00,1|a,01:00,1")
    with pytest.raises(InputError, match="at b are earlier"):
        with_hours(read("place,time,mg_l|a,23:00,1|b,01:00,1"), SPILL)


def test_missing_readings_are_left_out_with_one_warning(read):
    with collected() as messages:
        readings = read("place,hours,ug/L|a,1,|a,,NA|a,3,-|a,4,no sample|a,5,-999|a,6,9000")
    assert results(readings) == ["9"]
    assert len(messages) == 1
    assert "5 readings are missing" in messages[0]
    assert "-999" in messages[0]


@pytest.mark.parametrize("values", [[-0.002, 0.001], [-0.002], [-0.3, 0.1, -0.1], [-0.01, 5]])
def test_noise_below_zero_is_kept(values):
    table = pd.DataFrame({"place": "a", "hours": range(len(values)), "mg_l": values})
    assert list(read_readings(table, None).mg_l) == values


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("place,hours,sp_cond_us_cm|a,1,200", {"mg_l_per_us_cm": 0.5}),
        ("place,hours,Concentration (µS/cm)|a,1,200", {"mg_l_per_us_cm": 0.5}),
        ("place,hours,EC (mS/cm),TDS (mg/L)|a,1,0.2,130", {"mg_l_per_us_cm": 0.5}),
        ("place,hours,Conductivity (mS/m)|a,1,20", {"mg_l_per_us_cm": 0.5}),
        ("place,hours,Cond µS/cm,SpCond µS/cm|a,1,150,200", {"mg_l_per_us_cm": 0.5}),
        ("place,hours,Cond (mS)|a,1,0.2", {"mg_l_per_us_cm": 0.5}),
        ("place,hours,Value,Units|a,1,200,umhos/cm", {"mg_l_per_us_cm": 0.5}),
        ("place,hours,SpC,mg_l_per_us_cm|a,1,200,|a,2,,0.5", {}),
    ],
)
def test_conductance(read, text, options):
    assert results(read(text, **options)) == ["100"]


def test_a_column_for_each_station(read):
    readings = read("hours,Site 1 (ug/L),C (mg/L)|1,<5,|2,100,0.3")
    assert list(readings.place) == ["Site 1", "Site 1", "C"]
    assert results(readings) == ["<0.005", "0.1", "0.3"]
    assert readings.index.is_unique


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("place,hours,SpC,DO (mg/L)|a,1,200,8", "column SpC: .* mg_l_per_us_cm"),
        ("place,hours,Zinc (ppb),Lead (ppb)|a,1,2,3", "several columns .* write 'Concentration'"),
        ("place,hours,Parameter,mg_l|a,1,Zinc,2|a,1,Lead,3", "Zinc, Lead. Keep only"),
        ("place,hours,Concentration|a,1,2", r"no unit.*'Concentration \(mg/L\)'"),
        ("place,hours,Concentration (mmol/L)|a,1,2", "lacks mg_l.*mmol/L"),
        ("place,hours,Result,Units|a,1,2,ug/L|a,2,2,NTU", "row 3, .*'NTU' is not a unit"),
        ("place,hours,Result,Units|a,1,2,ug/L|a,2,2,mg/L|a,3,2,", "row 4, .*no unit"),
        ("place,hours,mg_l,Units|a,1,2,ug/L", "'ug/L' is not the unit of the heading"),
        ("place,hours,mg_l,ug/L|a,1,2,3", "given in two units"),
        ("place,hours,mg_l|a,1,-1|a,2,0.5", "row 2, .*-1 is too far below zero"),
        ("place,hours,mg_l|a,1,0.1|a,2,-55", "row 3, .*-55 is too far below zero"),
        ("place,hours,mg_l|a,1,-9999", "-9999 is a code for no reading"),
        ("place,hours,mg_l|a,1,OR|b,1,2", "row 2: the reading is over range"),
        ("place;hours;mg_l|a;1;<1,234", "could be read two ways"),
        ("place,Date,Time,mg_l|a,2027-03-14,11.30,1", "'11.30' is not a time of day"),
        ("place,Date,Time,mg_l|a,2027-03-14,9:00,1|a,2027-03-14,,1", "row 3: give every"),
        ("place,Month,Day,Hour,mg_l|a,3,14,11,1", "hours"),
        ("place,hours,Zinc,Lead,Units|a,1,2,3,ug/L", "several columns"),
        ("place,hours,Analyte,Result,Units|a,1,Zinc,ND,|a,1,Lead,3,ppb", "several substances"),
        ("place,time,mg_l|a,5,1", r"'Time \(min\)'"),
        ("place,Date,Time,mg_l|a,2027-03-14,11:00 EST,1", "not a time of day"),
        ("plcae,hours,mg_l|a,1,1", "Did you mean 'place'"),
        ("hours,Benzene (ug/L)|1,1", "lacks place"),
    ],
)
def test_what_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_an_unknown_qualifier_is_named(read):
    with collected() as messages:
        assert results(read("place,hours,mg_l,Flag|a,1,2,X")) == ["2"]
    assert "does not know 'X'" in messages[0]


@pytest.mark.parametrize(
    ("codes", "expected", "said"),
    [
        ("E|e|EJ|D, E", ["1", ">2"], "above the calibration range"),
        ("R|UR|U, R|J R|Rejected", ["1"], "taken as rejected"),
        ("X|*|J, X|see the note", ["1", "2"], "does not know"),
        ("U, X", ["1", "<2"], "does not know 'X'"),
        ("J|J, H|NA|-", ["1", "2"], ""),
        ("Present Above Quantification Limit", ["1", ">2"], ""),
    ],
)
def test_qualifiers(read, codes, expected, said):
    for code in codes.split("|"):
        with collected() as messages:
            assert results(read(f"place;hours;mg_l;Flag|a;1;1;|a;2;2;{code}")) == expected, code
        assert said in messages[0] if said else not messages


def test_e_is_an_estimate_only_as_the_usgs_writes_it(read):
    assert results(read("place,hours,mg_l|a,1,E2|a,2,2 E")) == ["2", ">2"]
    assert results(read("place,hours,remark_cd,mg_l|a,1,E,2")) == ["2"]


@pytest.mark.parametrize("row", ["a,2027-03-14,{},1", "a,,2027-03-14 {},1", "a,,{},1"])
@pytest.mark.parametrize("times", ["11:00 12:00 1:00", "11:30 02:00 03:00", "1:00 12:00 11:00"])
def test_a_twelve_hour_clock_without_am_or_pm_is_refused(read, row, times):
    header = "place,note,time,mg_l" if ",," in row else "place,date,time,mg_l"
    with pytest.raises(InputError, match=r"row [34]: .* 12-hour clock"):
        read("|".join([header, *map(row.format, times.split())]))


@pytest.mark.parametrize(
    "times", ["1:00 11:00 12:00", "12:00 11:00 1:00", "12:00 1:00 14:00", "11:00AM 12:00PM 1:00AM"]
)
def test_times_that_leave_no_doubt_may_be_in_any_order(read, times):
    rows = [f"a,2027-03-14,{clock},1" for clock in times.split()]
    assert read("|".join(["place,date,time,mg_l", *rows])).time.iloc[0].hour == 1


@pytest.mark.parametrize(
    ("heading", "controls"),
    [
        ("Sample type", "Field blank|Matrix spike|Spike duplicate|MSD|TB|LCS"),
        ("ActivityTypeCode", "Quality Control Sample-Field Blank"),
        ("Sample name", "Trip Blank 2|S2 matrix spike"),
    ],
)
def test_quality_control_samples_are_left_out_and_duplicates_stay(read, heading, controls):
    for control in controls.split("|"):
        text = f"place,hours,mg_l,{heading}|a,1,1,Sample|a,1,9,{control}|a,1,2,Field duplicate"
        with collected() as messages:
            assert results(read(text)) == ["1", "2"]
        assert f"left out, in row 3: {control!r}" in messages[0]


@pytest.mark.parametrize(
    "notes",
    ["|ND = not detected", "ND = not detected,,", "Notes|ND,not detected", "Printed:,2027-03-15"],
)
def test_footnotes_are_left_out(read, notes):
    with collected() as messages:
        assert results(read(f"place,hours,mg_l|a,1,1|a,2,2|{notes}")) == ["1", "2"]
    assert "before the note" in messages[0]


def test_a_row_that_was_cut_off_is_no_footnote(read):
    with pytest.raises(InputError, match="row 3: it has 1 cell,"):
        read("place,hours,mg_l|Below the weir,1,1|Below the weir")


@pytest.mark.parametrize(
    ("row", "said"), [("a,3,9999,ug/L", "looks like a code"), ("a,3,0.5,", "has no unit")]
)
def test_a_doubtful_value_is_kept_with_a_warning(read, row, said):
    with collected() as messages:
        assert len(read(f"place,hours,Result,Units|a,1,1,ug/L|a,2,2,ug/L|{row}")) == 3
    assert "row 4" in messages[0]
    assert said in messages[0]


def test_messages_speak_of_a_concentration_and_quote_what_was_written():
    with pytest.raises(InputError, match="Give the concentration with its unit"):
        read_table(pd.DataFrame({"Conc (ft)": [1]}), [Column("mg_l", aliases=("conc",))])
    with pytest.raises(InputError, match="the value -100 cfs"):
        read_table(pd.DataFrame({"Flow (cfs)": [-100]}), [Column("flow_m3_s", above=0)])


@pytest.mark.skipif(not TRACER.exists(), reason="needs the public samples")
def test_raw_tracer_files():
    raw = pd.read_csv(TRACER / "neon_guilarte.csv")
    readings = read_readings(TRACER / "neon_guilarte.csv", None, mg_l_per_us_cm=0.5)
    assert readings.mg_l.sum() == pytest.approx(raw.sp_cond_us_cm.sum() / 2)

    raw = pd.read_csv(TRACER / "uvas_strontium.csv")
    readings = read_readings(TRACER / "uvas_strontium.csv", None)
    hours = with_hours(readings, datetime(1972, 9, 26, 8, 24)).hours
    assert list(hours) == pytest.approx(sorted(raw.clock_h - 8.4))
