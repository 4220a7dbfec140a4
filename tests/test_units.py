"""A unit is converted or refused, and never dropped."""

import shutil

import numpy as np
import pandas as pd
import pint
import pytest

from wqlab import InputError, ModelWarning, allocation, data_path, dilution, monitoring, sensors
from wqlab._io.headers import ANY_UNIT, Column
from wqlab._io.tables import read_table

PINT = pint.UnitRegistry()
PINT.define("intl_acre_foot = 43560 * foot**3")
# Each column's unit, as Pint writes it.
COLUMNS = {
    "flow_m3_s": "m^3/s",
    "km": "km",
    "depth_m": "m",
    "velocity_m_s": "m/s",
    "dispersion_m2_s": "m^2/s",
    "bod_kg_day": "kg/day",
    "mass_kg": "kg",
    "oxygen_mg_l": "mg/L",
    "benthic_mg_l_day": "mg/L/day",
    "decay_per_day": "1/day",
    "horizon_h": "hour",
    "volume_m3": "m^3",
    "temperature_c": "degC",
    "slope": "",
    "price_per_m3": "1/m^3",
}
DECLARED_UNITS = {"slope": "1", "price_per_m3": "$/m3"}
# Each heading's unit, as Pint writes it.
HEADINGS = {
    "Flow (cfs)": "ft^3/s",
    "flow_cfs": "ft^3/s",
    "FLOW MGD": "megagallon/day",
    "Flow [MG/D]": "megagallon/day",
    "Flow rate, L/s": "L/s",
    "flow_l_s": "L/s",
    "Flow (ML/d)": "megaliter/day",
    "Flow (m³ s⁻¹)": "m^3/s",
    "Flow (ft^3/sec)": "ft^3/s",
    "Flow in cubic feet per second": "ft^3/s",
    "Flow (gpm)": "gallon/min",
    "flow_m3_day": "m^3/day",
    "Flow (1000 m3/d)": "1000 m^3/day",
    "Flow (IMGD)": "1e6 imperial_gallon/day",
    "miles": "mile",
    "Distance (mi)": "mile",
    "Chainage (m)": "m",
    "Depth (ft)": "ft",
    "depth_cm": "cm",
    "Velocity (ft/s)": "ft/s",
    "velocity_fps": "ft/s",
    "Velocity (km/day)": "km/day",
    "Dispersion (ft²/s)": "ft^2/s",
    "Dispersion (sq ft/s)": "ft^2/s",
    "BOD (lb/day)": "lb/day",
    "BOD (kg/d)": "kg/day",
    "bod_t_yr": "tonne/year",
    "Mass (Mg)": "tonne",
    "Mass (mg)": "mg",
    "Mass (short tons)": "short_ton",
    "Oxygen (µg/L)": "ug/L",
    "Oxygen (Mg/L)": "mg/L",
    "Oxygen (g m-3)": "g/m^3",
    "oxygen (mg/ml)": "mg/mL",
    "Benthic (g/m3/h)": "g/m^3/hour",
    "Decay (1/h)": "1/hour",
    "Decay (d⁻¹)": "1/day",
    "decay_per_hour": "1/hour",
    "Horizon (days)": "day",
    "Volume (Mm³)": "1e6 m^3",
    "Volume (10⁶ m³)": "1e6 m^3",
    "Volume (acre-ft)": "intl_acre_foot",
    "Volume (MG)": "megagallon",
    "Temperature (°F)": "degF",
    "temperature_f": "degF",
    "Temperature (deg C)": "degC",
    "Temperature (K)": "kelvin",
    "Slope (%)": "percent",
    "% slope": "percent",
    "Slope ‰": "permille",
    "Slope (ft/mi)": "ft/mile",
    "slope_m_km": "m/km",
    "Slope (m/m)": "",
    "Price ($/ML)": "1/megaliter",
    "Price (€ per m³)": "1/m^3",
    "Price ($/1000 gal)": "0.001/gallon",
    "Price (USD/acre-foot)": "1/intl_acre_foot",
}


def read(heading, *cells):
    columns = [Column(name, default=None, unit=DECLARED_UNITS.get(name, "")) for name in COLUMNS]
    return read_table(pd.DataFrame({heading: cells}), columns).dropna(axis=1)


@pytest.mark.parametrize("heading", HEADINGS)
def test_conversions_agree_with_pint(heading):
    table = read(heading, 70)
    (name,) = table.columns
    value = table[name].item()
    unit = HEADINGS[heading]
    given = PINT.Quantity(70, unit) if unit.startswith("deg") else 70 * PINT.Quantity(unit or 1)
    assert value == pytest.approx(given.to(COLUMNS[name]).magnitude, rel=1e-9)


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        ("Flow (ft)", "is a length, not a flow"),
        ("Flow (ha)", "is an area, not a flow"),
        ("BOD (mg/L)", "is a concentration, not a load"),
        ("Oxygen (%)", "is a pure number, not a concentration"),
        ("Oxygen (% sat)", "unit that wqlab does not know"),
        ("Depth ($)", "sum of money"),
        ("flow_m3_s (cfs)", r"Did you mean 'flow \(cfs\)'"),
        ("Slope m/m (%)", "not a known column"),
        ("km (miles)", "not a known column"),
        ("Mass (tons)", "several meanings"),
        ("Flow (m3/10^-999 s)", "unit that wqlab does not know"),
        ("Flow", "has no unit"),
        ("Flwo (cfs)", r"Did you mean 'flow \(cfs\)'"),
        ("Mean depth ft", r"Did you mean 'depth \(ft\)'"),
        ("velocty_m_s", "Did you mean 'velocity_m_s'"),
        ("Bed slope (%)", r"Did you mean 'slope \(%\)'"),
    ],
)
def test_other_units_and_near_misses_are_errors(heading, message):
    with pytest.raises(InputError, match=message):
        read(heading, 70)


@pytest.mark.parametrize(
    "heading", ["velocity_f_s", "flow_ft3", "depth_fathoms", "bod_lb", "temperature_r"]
)
def test_no_hint_renames_across_units(heading):
    with pytest.raises(InputError) as error:
        read(heading, 70)
    assert "Did you mean" not in str(error.value)


def test_signs_in_cells():
    assert read("Slope (%)", "0.5%", 0.5, "5 ‰").slope.tolist() == [0.005] * 3
    prices = read("price_per_m3", "$1,200", "US$ 5", "$ -", "$2k")
    assert (prices.price_per_m3.tolist(), prices.attrs["currency"]) == ([1200, 5, 0, 2000], "USD")
    assert read("price_per_m3", "1.200,50 €", "EUR 3").price_per_m3.tolist() == [1200.5, 3]
    with pytest.raises(InputError, match="several currencies"):
        read("Price (€/m3)", "$1")
    for cell in ("$3", "3%", "3 ft"):
        with pytest.raises(InputError, match="is not a number"):
            read("depth_m", cell)


def test_one_quantity_in_two_units():
    table = pd.DataFrame({"depth_m": [1, None, 3.05], "Depth (ft)": [None, 10, 10]})
    assert read_table(table, [Column("depth_m")]).depth_m.tolist() == [1, 3.048, 3.05]
    with pytest.raises(InputError, match="row 1, column depth_m: it is given in two units"):
        read_table(table.fillna(7), [Column("depth_m")])


def changed(tmp_path, example, **tables):
    """A copy of an example's folder, in which a function has changed each of these tables."""
    folder = shutil.copytree(data_path(example), tmp_path / "case")
    for name, change in tables.items():
        path = folder / f"{name}.csv"
        change(pd.read_csv(path, dtype={"reach": str})).to_csv(path, index=False)
    return folder


def in_unit(**columns):
    """A change that gives each column a new heading, and multiplies its values by a factor."""

    def change(table):
        for name, (heading, factor) in columns.items():
            table = table.assign(**{name: table[name] * factor}).rename(columns={name: heading})
        return table

    return change


def test_a_basin_in_us_units_with_columns_of_its_own(tmp_path):
    miles_per_km = 1 / 1.609344
    cfs_per_m3_s = 1 / 0.3048**3
    in_miles = in_unit(km=("Miles", miles_per_km))

    def dischargers(table):
        in_pounds = in_unit(bod_kg_day=("BOD (lb/day)", 1 / 0.45359237))
        return in_pounds(in_miles(table)).assign(Permit="X1")

    def technologies(table):
        in_percent = in_unit(removal=("Removal (%)", 100))
        return in_percent(table).assign(cost="$" + table.cost.astype(str))

    def hydrology(table):
        in_cfs = in_unit(Salem=("Salem (cfs)", cfs_per_m3_s), Vida=("Vida_cfs", cfs_per_m3_s))
        table = in_cfs(table).assign(temperature_c=table.temperature_c * 1.8 + 32, Source="survey")
        return table.rename(columns={"temperature_c": "Water temperature (°F)"})

    folder = changed(
        tmp_path,
        "allocation/willamette",
        reaches=in_unit(
            start_km=("start_mi", miles_per_km),
            end_km=("End (miles)", miles_per_km),
            depth_m=("Depth, ft", 1 / 0.3048),
        ),
        inflows=in_miles,
        points=in_miles,
        dischargers=dischargers,
        technologies=technologies,
        hydrology=hydrology,
    )
    with pytest.warns(ModelWarning, match="dischargers.csv: these columns are not used: Permit"):
        basin = allocation.read_basin(folder)
    ours = basin.problem(8, scenarios=5, rng=0)
    clean = allocation.read_basin(data_path("allocation/willamette")).problem(8, scenarios=5, rng=0)
    assert ours.margins(0.5) == pytest.approx(clean.margins(0.5))
    assert ours.cost_range == pytest.approx(clean.cost_range)


@pytest.mark.parametrize(
    ("heading", "message"),
    [("Salem (ft)", "not in a unit of flow"), ("Salem (bbl/d)", "unit of flow")],
)
def test_a_gauge_in_another_quantity(tmp_path, heading, message):
    folder = changed(tmp_path, "allocation/willamette", hydrology=in_unit(Salem=(heading, 1)))
    with pytest.raises(InputError, match=message):
        allocation.read_basin(folder)


def test_fractions_under_a_percent_sign_give_a_warning(tmp_path):
    mislabelled = in_unit(removal=("removal %", 1))
    folder = changed(tmp_path, "allocation/willamette", technologies=mislabelled)
    with pytest.warns(ModelWarning, match="never over 1 %"):
        allocation.read_basin(folder)


def test_a_case_with_slopes_in_percent_and_costs_in_dollars(tmp_path):
    money = in_unit(
        max_damage=("Max damage (M$)", 1e-6), water_price_per_m3=("Water price ($/ML)", 1000)
    )
    slopes = in_unit(bed_slope=("Bed slope (%)", 100))
    folder = changed(
        tmp_path,
        "dilution/jijia",
        reaches=slopes,
        costs=lambda table: money(table).drop(columns="currency"),
    )
    case = dilution.read_case(folder)
    clean = dilution.read_case(data_path("dilution/jijia"))
    pd.testing.assert_frame_equal(case.reaches, clean.reaches)
    assert case.max_damage == clean.max_damage
    assert case.water_price_per_m3 == 0.19
    assert case.currency == "$"

    costs_with_currency = money(pd.read_csv(data_path("dilution/jijia/costs.csv")))
    costs_with_currency.to_csv(folder / "costs.csv", index=False)
    with pytest.raises(InputError, match="several currencies"):
        dilution.read_case(folder)


def test_a_side_slope_is_no_gradient(tmp_path):
    folder = changed(tmp_path, "dilution/jijia", reaches=in_unit(side_slope=("Side slope (%)", 50)))
    with pytest.raises(InputError, match="run over the rise"):
        dilution.read_case(folder)


@pytest.mark.parametrize(
    ("head", "minutes"),
    [
        ("spill (hours),a,b", 120),
        ("time_s,a,b", 2 / 60),
        ("Detection times in hours\nspill,a,b", 120),
        ("Arrival (days)\nspill,a,b", 2880),
        ("spill,a (h),b (h)", 120),
        ("spill,Gauge S,Gauge H", 2),
        ("Spills in Ohio\nspill,a,b", 2),
        ("spill,John Day,Well Second", 2),
        ("Scenario (D)\nspill,a,b", 2),
        ("Simulated for 3 days\nspill,a,b", 2),
        ("Units: hours\nspill,a,b", 120),
        ("Hours to detection\nspill,a,b", 120),
        ("spill,A (H),B (H)", 120),
        ("spill,a_h,b_h", 120),
        ("spill,A (h),B (min)", np.array([[120, 2], [120, 2]])),
    ],
)
def test_detection_times_in_other_units(tmp_path, head, minutes):
    (tmp_path / "t.csv").write_text(f"{head}\nx,2,2\ny,2,2")
    assert monitoring.read_detection_times(tmp_path / "t.csv").to_numpy() == pytest.approx(minutes)


def test_tables_of_values_and_of_impacts():
    network = sensors.example_network("Net1")
    spreads = [
        pd.DataFrame({"node": ["11"], name: [value]})
        for name, value in (("spread", 0.005), ("spread (%)", 0.5))
    ]
    plain, percent = (
        sensors.sample_flows(network, spread=table, samples=3, rng=0).samples for table in spreads
    )
    assert plain.equals(percent)
    impacts = sensors.read_impacts(
        pd.DataFrame({"Scenario": ["e"], "Sensor": ["s"], "Impact (min)": [30]}),
        scenarios=pd.DataFrame({"Scenario": ["e"], "Undetected Impact (h)": [2]}),
    )
    assert impacts.missed.tolist() == [120]
    prices = pd.DataFrame({"site": ["s"], "price": ["$1,200"]})
    assert sensors.place_at_nodes(impacts, budget=2000, prices=prices).cost == 1200


@pytest.mark.parametrize(
    "heading",
    [
        "Salem (7Q10 cfs)",
        "Salem (cfs) 7Q10",
        "Salem (c.f.s.)",
        "CFS at Salem",
        "FlowCFS",
        "John Day cfs",
        "G 1000 cfs",
    ],
)
def test_a_gauge_s_unit_counts_wherever_it_stands(tmp_path, heading):
    folder = changed(
        tmp_path,
        "allocation/willamette",
        hydrology=in_unit(Salem=(heading, 0.3048**-3)),
        inflows=lambda table: table.replace("Salem", heading),
    )
    clean = allocation.read_basin(data_path("allocation/willamette"))
    assert allocation.read_basin(folder).hydrology["median"].tolist() == pytest.approx(
        clean.hydrology["median"].tolist()
    )


def test_a_title_gives_the_gauges_their_unit_and_a_misspelt_temperature_is_refused(tmp_path):
    folder = changed(tmp_path, "allocation/willamette")
    clean = allocation.read_basin(folder).hydrology["median"]
    text = (folder / "hydrology.csv").read_text()
    (folder / "hydrology.csv").write_text(f"Annual 7-day low flows (L/s)\n{text}")
    assert allocation.read_basin(folder).hydrology["median"]["Salem"] == pytest.approx(
        clean["Salem"] / 1000
    )
    (folder / "hydrology.csv").write_text(text.replace("temperature_c", "temprature_c"))
    with pytest.raises(InputError, match="Did you mean 'temperature_c'"):
        allocation.read_basin(folder)


@pytest.mark.parametrize(
    ("column", "heading", "cell", "value"),
    [
        (Column("damage", unit="$"), "Damage ($M)", "$20M", 2e7),
        (Column("damage", unit="$"), "Damage ($000)", 2, 2e3),
        (Column("damage", unit="$"), "Damage (£'000)", 2, 2e3),
        (Column("damage", unit="$"), "Damage (Mio €)", 2, 2e6),
        (Column("cost", unit=ANY_UNIT), "Cost ($M)", "$1.5M", 1.5),
        (Column("price_per_m3", unit="$/m3"), "price_usd_1000_gal", 1, 0.264172),
        (Column("flow_m3_s"), "Flow (m3/s x 1000)", 1, 1000),
        (Column("flow_m3_s"), "Flow (cumecs)", 1, 1),
        (Column("flow_m3_s"), "Flow (cu ft/s)", 1, 0.3048**3),
        (Column("decay_per_day"), "decay_1_h", 1, 24),
        (Column("bod_kg_day"), "BOD (kg/a)", 365.25, 1),
        (Column("bod_mg_l"), "BOD (mg O2/L)", 3, 3),
        (Column("elevation_m"), "Elevation (m a.s.l.)", 3, 3),
    ],
)
def test_multiples_and_rarer_spellings(column, heading, cell, value):
    table = read_table(pd.DataFrame({heading: [cell]}), [column])
    assert table[column.name].item() == pytest.approx(value, rel=1e-6)


def test_an_angle_is_no_slope_and_a_total_is_no_row():
    with pytest.raises(InputError, match="unit that wqlab does not know"):
        read_table(pd.DataFrame({"Slope (°)": [45]}), [Column("slope", unit="1")])
    columns = [Column("plant", "label"), Column("bod_kg_day")]
    plants = ["a", "b", "Total"]
    not_a_sum = pd.DataFrame({"plant": plants, "bod_kg_day": [1, 2, 7]})
    assert len(read_table(not_a_sum, columns)) == 3
    with pytest.raises(InputError, match="total of the rows above"):
        read_table(pd.DataFrame({"plant": plants, "bod_kg_day": [1, 2, 3]}), columns)


@pytest.mark.parametrize("heading", ["Price (thousands)", "Price (k$)"])
def test_prices_stay_in_the_unit_of_their_table(heading):
    impacts = sensors.read_impacts(
        pd.DataFrame({"Scenario": ["e"], "Sensor": ["s"], "Impact": [3]}),
        scenarios=pd.DataFrame({"Scenario": ["e"], "Undetected Impact": [9]}),
    )
    prices = pd.DataFrame({"site": ["s"], heading: [5]})
    with pytest.warns(ModelWarning, match="in that unit too"):
        assert sensors.place_at_nodes(impacts, budget=10, prices=prices).cost == 5
