"""Each kind of table, saved in each of the ways that people save them."""

import csv
import io
import re
import shutil
from dataclasses import fields
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from wqlab import InputError, ModelWarning, allocation, data_path, dilution, monitoring, sensors
from wqlab._io.headers import Column
from wqlab._io.tables import read_table

DECIMAL = re.compile(r"-?\d+\.\d+")
NUMBER = re.compile(r"[1-9]\d*|0|-?\d+\.\d+")  # but not the label 007


def as_text(rows, separator=",", newline="\n", **options):
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator, lineterminator=newline, **options).writerows(rows)
    return stream.getvalue()


def map_cells(change, rows):
    return [list(map(change, row)) for row in rows]


def is_date(cell):
    return cell.startswith("2100-")  # the year of every date in these tables


def with_decimal_comma(cell):
    if not DECIMAL.fullmatch(cell):
        return cell
    # A fourth decimal keeps 1,234 from being ambiguous, which has a test of its own.
    return re.sub(r"(,\d{3})$", r"\g<1>0", cell.replace(".", ","))


def decimal_commas(rows):
    return map_cells(with_decimal_comma, rows)


def as_excel_value(cell):
    if NUMBER.fullmatch(cell):
        return float(cell)
    if is_date(cell):
        return datetime.fromisoformat(cell)
    return cell or None


def xlsx(rows):
    """A workbook whose table starts in column B, under a title."""
    book = Workbook()
    book.active.append(["A title"])
    book.active.append([])
    for row in map_cells(as_excel_value, rows):
        book.active.append([None, *row])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def dates(date_format):
    def respelt(cell):
        return datetime.fromisoformat(cell).strftime(date_format) if is_date(cell) else cell

    return lambda rows: as_text(map_cells(respelt, rows)).encode()


def title_and_empty_rows(rows):
    header, *body = rows
    title = "Survey; second, draft" if len(header) > 2 else "Survey; second"
    empty_cells = [""] * len(header)
    return (title + "\n\n" + as_text([header, [], *body, empty_cells])).encode()


def upper_case_header(rows):
    header, *body = rows
    header = [cell.upper().replace("_", " ") if "_" in cell else cell for cell in header]
    return as_text([header, *body]).encode()


# Each turns rows of text into the bytes of a file.
FORMATS = {
    "bom and crlf": lambda rows: as_text(rows, newline="\r\n").encode("utf-8-sig"),
    "utf-16 tabs": lambda rows: as_text(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda rows: as_text(rows).encode("utf-16-be"),
    "old mac": lambda rows: as_text(rows, newline="\r").encode(),
    "semicolons and decimal commas": lambda rows: as_text(decimal_commas(rows), ";").encode(),
    "quoted decimal commas": lambda rows: as_text(
        decimal_commas(rows), quoting=csv.QUOTE_ALL
    ).encode(),
    "declared separator": lambda rows: ("sep=|\n" + as_text(rows, "|")).encode(),
    "spaces": lambda rows: as_text(map_cells(" {} ".format, rows)).encode(),
    "title and empty rows": title_and_empty_rows,
    "title over semicolons": lambda rows: (
        "Survey\nDraft\n" + as_text(decimal_commas(rows), ";")
    ).encode(),
    "empty columns": lambda rows: as_text([[*row, "", ""] for row in rows]).encode(),
    "upper-case header": upper_case_header,
    "dotted dates": dates("%d.%m.%Y %H:%M"),
    "named months": dates("%b %d, %Y %I:%M %p"),
    "iso dates": dates("%Y-%m-%dT%H:%M:%S"),
    "xlsx": xlsx,
}


def resave(source, folder, file_format):
    rows = list(csv.reader(source.read_text(encoding="utf-8").splitlines()))
    suffix = ".xlsx" if file_format == "xlsx" else ".CSV"
    target = folder / (source.stem.capitalize() + suffix)
    target.write_bytes(FORMATS[file_format](rows))
    return target


def assert_same(expected, actual):
    if isinstance(expected, pd.DataFrame):
        assert expected.reset_index(drop=True).equals(actual.reset_index(drop=True))
    else:
        is_nan = expected != expected
        assert is_nan or expected == actual


@pytest.mark.parametrize("file_format", FORMATS)
@pytest.mark.parametrize(
    ("read", "name"),
    [(dilution.read_case, "dilution/jijia"), (allocation.read_basin, "allocation/willamette")],
)
@pytest.mark.slow
def test_case_folders(tmp_path, read, name, file_format):
    for table in data_path(name).iterdir():
        resave(table, tmp_path, file_format)
    clean = read(data_path(name))
    saved = read(tmp_path)

    for field in fields(clean):
        if field.name == "name":  # the folder's
            continue
        if field.name == "setting":
            assert clean.setting.background == saved.setting.background
            assert clean.setting.head_km == saved.setting.head_km
            assert_same(clean.hydrology, saved.hydrology)
        else:
            assert_same(getattr(clean, field.name), getattr(saved, field.name))


@pytest.mark.parametrize("file_format", FORMATS)
def test_single_tables(tmp_path, file_format):
    clean = tmp_path / "clean"
    clean.mkdir()
    texts = {
        "times": "spill,007,NA,Drăcșani\n007,0,12.5,Inf\nNA,inf,0,-\nDrăcșani,∞,,7.25\n",
        "impact": "Scenario,Sensor,Impact\n007,NA,1.5\nb,NA,2\nb,x,0.25\n",
        "scenario": "Scenario,Undetected Impact\n007,10.5\nb,20\n",
        "schedule": (
            "reservoir,open_time,close_time,opening\n"
            "Drăcșani,2100-01-10 19:00,2100-01-11 01:30,0.75\n"
        ),
        "weights": "spill,weight\n007,1.5\nNA,0.5\nDrăcșani,2\n",
    }
    for name, text in texts.items():
        (clean / f"{name}.csv").write_text(text, encoding="utf-8")
    shutil.copy(data_path("monitoring/river_a.csv"), clean)
    saved = {path.stem: resave(path, tmp_path, file_format) for path in clean.iterdir()}

    times = monitoring.read_detection_times(saved["times"])
    assert list(times.index) == list(times.columns) == ["007", "NA", "Drăcșani"]
    assert times.to_numpy().tolist() == [
        [0, 12.5, np.inf],
        [np.inf, 0, np.inf],
        [np.inf, np.inf, 7.25],
    ]
    assert monitoring.evaluate(times, "007", weights=saved["weights"]).probability == 1.5 / 4

    impacts = sensors.read_impacts(saved["impact"], scenarios=saved["scenario"])
    assert sensors.evaluate(impacts, "x").mean == (10.5 + 0.25) / 2

    clean_river = monitoring.build_river(clean / "river_a.csv")
    assert monitoring.build_river(saved["river_a"]).text == clean_river.text

    case = dilution.read_case(data_path("dilution/jijia"))
    (release,) = dilution._inputs.schedule.as_schedule(case, saved["schedule"])
    assert (release.open_h, release.close_h, release.opening) == (59, 65.5, 0.75)


@pytest.mark.parametrize(
    ("label", "page"),
    [("Rhône", "cp1252"), ("Drăcşani", "cp1250"), ("Łódź", "cp1250"), ("Волга", "cp1251")],
)
def test_windows_code_pages(tmp_path, label, page):
    path = tmp_path / "times.csv"
    path.write_text(f"spill;a\n{label};1,5\n", encoding=page)
    with pytest.warns(ModelWarning, match=f"giving: {label}"):
        assert list(monitoring.read_detection_times(path).index) == [label]
    assert list(monitoring.read_detection_times(path, encoding=page).index) == [label]


def test_units_in_a_code_page_remarks_and_a_stray_byte(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("Flow (m³/s);Remarks\n1,5;dry", encoding="cp1252")
    with pytest.warns(ModelWarning, match="cp1252"):
        assert read_table(path, [Column("flow_m3_s")]).flow_m3_s.item() == 1.5
    path.write_text("spill,a,Remarks\nCafe\u0301,1,dry", encoding="utf-8")
    assert monitoring.read_detection_times(path).to_dict() == {"a": {"Café": 1}}
    path.write_bytes("spill,a\nRhône à sec,1\nx".encode() + b"\xff,2")
    with pytest.raises(InputError, match="line 3: this is not utf-8 text"):
        monitoring.read_detection_times(path)


def test_row_numbers_from_pandas_are_not_labels(tmp_path):
    path = data_path("monitoring/printed/table_2.csv")
    pd.read_csv(path).to_csv(tmp_path / "t.csv")
    for source in (pd.read_csv(path), tmp_path / "t.csv"):
        assert monitoring.read_detection_times(source).equals(monitoring.read_detection_times(path))
    with pytest.raises(InputError, match="would count as a site"):
        monitoring.pareto_front(pd.read_csv(path))


def test_a_dataframe_is_read_like_a_file():
    times = monitoring.read_detection_times(
        pd.DataFrame({1: [0, None], "b": ["-", "2,5"]}, index=[7, 8])
    )
    assert times.to_dict() == {"1": {"7": 0, "8": np.inf}, "b": {"7": np.inf, "8": 2.5}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("spill,a,b\nx,1,2\nx,3,4", "row 3, column 1: x appears twice"),
        ("spill,a,a\nx,1,2", "row 1, column 3: a appears twice"),
        ("spill,a,b\n\nx,1,soon", "row 3, column b: 'soon' is not a number"),
        ("spill,a,b\nx,1,nan", "row 2, column b: 'nan' is not a number"),
        ("spill,a,b\nx,1,-2", "row 2, column b: the value must be at least 0"),
        ("spill;a;b\nx;1.234;2", "row 2, column a: '1.234' could be read two ways"),
        ('spill,a,b\nx,"1,234",2', "row 2, column a: '1,234' could be read two ways"),
        ("spill,a,b\nx,1,2\ny,1,5,2", "row 3: it has 4 cells.*decimal commas"),
        ("spill,a,b\nx,1,2\ny,1", "row 3: it has 2 cells"),
        ("spill,a,b\n,1,2", "row 2, column 1: the label is missing"),
        (",spill,a\n0,x,1\n1,,", "row 3, column 1: the label is missing"),
        ("spill;a;b\nx;0,5;1,٢٣٤", "row 2, column b: '1,٢٣٤' is not a number"),
        ("spill,a,b\nx,1,2\nTotal,1,2", "ends with 'Total'"),
        ("", "is empty"),
    ],
)
def test_faults_in_a_matrix_are_placed(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        monitoring.read_detection_times(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["13/02/2024", "01/03/2024"], ["2024-02-13", "2024-03-01"]),
        (["02/13/2024", "01/03/2024"], ["2024-02-13", "2024-01-03"]),
        (["3 Feb 2024", "2024/02/03", "20240203", "03.02.2024"], ["2024-02-03"] * 4),
        (["01/02/2024"], "row 2, column day: .* day first or month first"),
        (["13/02/2024", "02/13/2024"], "day first or month first"),
        (["13/02/24"], "four digits"),
        (["45000"], "not a date"),
        (["May 2024"], "not a date"),
    ],
)
def test_dates(tmp_path, cells, expected):
    (tmp_path / "t.csv").write_text("\n".join(["day", *cells]))
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read_table(tmp_path / "t.csv", [Column("day", "date")])
    else:
        table = read_table(tmp_path / "t.csv", [Column("day", "date")])
        assert [f"{day:%F}" for day in table.day] == expected


def test_columns_and_thousands(tmp_path):
    path = tmp_path / "t.csv"
    columns = [Column("flow_m3_s"), Column("km", default=0.0)]
    path.write_text('Flow (m³/s);Notes\n1.234,5;wet\n1.234;\n"2 000";')
    assert read_table(path, columns).flow_m3_s.tolist() == [1234.5, 1234, 2000]
    path.write_text("flow_m3_s,kms\n1,2")
    with pytest.raises(
        InputError, match=r"row 1, column 2: 'kms' is not a known column. Did you mean 'km'"
    ):
        read_table(path, columns)
    path.write_text("km\n1")
    with pytest.raises(InputError, match="lacks flow_m3_s"):
        read_table(path, columns)


def test_a_formula_that_was_never_calculated_is_not_an_empty_cell(tmp_path):
    (tmp_path / "t.xlsx").write_bytes(xlsx([["spill", "a", "b"], ["x", "1", "=1+1"]]))
    with pytest.raises(InputError, match="row 4, column b: '=1\\+1' is not a number"):
        monitoring.read_detection_times(tmp_path / "t.xlsx")
