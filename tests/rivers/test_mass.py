"""On flowlines only a stated withdrawal removes pollutant, however the flows fail to add up."""

import numpy as np
import pandas as pd
import pytest

from wqlab import InputError, ModelWarning, dilution, monitoring, rivers
from wqlab.rivers._network import ReachNetwork

pytestmark = pytest.mark.filterwarnings("ignore:.*The flows do not add up")

CFS = 0.3048**3
MASS_KG = 100


def flowlines(links, flows_m3_s, *, november_m3_s=None, places=None):
    """Read flowlines 101, 102, ... of 4 km, from their (FromNode, ToNode)."""
    table = pd.DataFrame(links, columns=["FromNode", "ToNode"])
    table = table.assign(COMID=101 + table.index, LENGTHKM=4.0, QE_MA=np.divide(flows_m3_s, CFS))
    if november_m3_s is not None:
        table["QE_11"] = np.divide(november_m3_s, CFS)
    return rivers.read_river(table, places=places)


def chain(flows_m3_s, **options):
    return flowlines([(k, k + 1) for k in range(1, len(flows_m3_s) + 1)], flows_m3_s, **options)


def withdrawal(reach, m3_s):
    return pd.DataFrame({"place": ["works"], "reach": reach, "flow_m3_s": -m3_s})


def forecast(river, spill_at, places):
    return rivers.forecast(river, spill_at=spill_at, mass_kg=MASS_KG, places=places)


def passing_kg(result):
    """The mass under the curves, summed over the places."""
    curves = result.concentrations
    areas = np.trapezoid(curves, curves.index, axis=0)
    return 3.6 * np.nansum(areas * result.table.flow_m3_s)


def least_share_reaching_outlets(river):
    subreaches = ReachNetwork.of(river).subreaches
    reaching = dict.fromkeys(subreaches.start, 0.0)
    for reach in subreaches[::-1].itertuples():
        reaching[reach.start] += reach.share * reaching.get(reach.end, 1.0)
    return min(reaching.values())


def water_lost_m3_s(river):
    arriving = river.reaches.groupby("downstream").flow_m3_s.sum()
    return (arriving - river.reaches.groupby("upstream").flow_m3_s.sum()).max()


def test_tributaries_give_way_to_the_main_stem():
    stem = [(1, 2), (2, 3), (3, 4), (4, 5)]
    whole = flowlines([*stem, (92, 2), (93, 3), (94, 4)], [40, 45, 50, 55, 15, 15, 15])
    assert whole.reaches.flow_m3_s.tolist() == pytest.approx([40, 45, 50, 55, 5, 5, 5])
    assert whole.origins.flow_m3_s.tolist() == 4 * ["given"] + 3 * ["reconciled"]

    alone = flowlines(stem, [40, 45, 50, 55])
    pd.testing.assert_frame_equal(
        forecast(whole, "101", "104").table, forecast(alone, "101", "104").table
    )


def test_a_backwater_that_is_given_the_rivers_flow_gives_way():
    stem = [(k, k + 1) for k in range(1, 21)]
    river = flowlines([*stem, (99, 20)], [*20 * [50], 50.1])
    assert river.reaches.flow_m3_s["101"] == pytest.approx(50, rel=0.02)


def test_a_step_at_a_gauge_neither_dilutes_nor_delays():
    with pytest.warns(ModelWarning, match="2 flowlines .* 40 %.* from 10 m³/s to 6 m³/s"):
        river = chain([10, 10, 6, 6])
    assert "40 %" in repr(river)
    assert river.reaches.flow_m3_s.tolist() == pytest.approx([6] * 4)
    assert river.travel.hours["101"] == pytest.approx(chain([10] * 4).travel.hours["101"])
    assert passing_kg(forecast(river, "101", "104")) == pytest.approx(MASS_KG, rel=0.01)


@pytest.mark.filterwarnings("error")
def test_a_small_change_is_only_in_the_summary():
    assert "do not add up" in repr(chain([10, 9.5]))
    assert "do not add up" not in repr(chain([10, 10]))


def test_a_place_whose_flow_was_lowered_much_is_named():
    with pytest.warns(ModelWarning, match="has 9 m³/s at 102.*uses 3 m³/s.* 3 times too high"):
        forecast(chain([9, 9, 3]), "101", "102")


def test_a_dry_gap_carries_the_water_that_the_river_has_again():
    river = chain([2, 2, 2, 3], november_m3_s=[2, 0, 0, 3]).in_month(11)
    assert river.reaches.flow_m3_s.tolist() == pytest.approx([2, 2, 2, 3])
    usual = chain([2, 2, 2, 3]).travel.hours
    assert river.travel.hours.tolist() == pytest.approx(usual.tolist())


def test_a_gap_does_not_force_the_river_through_a_brooks_section():
    table = pd.DataFrame({"COMID": [1, 2, 3], "FromNode": [1, 2, 3], "ToNode": [2, 3, 4]})
    table = table.assign(LENGTHKM=4.0, QE_MA=np.divide([40, 0.5, 41], CFS))
    river = rivers.read_river(table.assign(width_m=[40, 4, 40], depth_m=[1.5, 0.4, 1.5]))
    assert river.reaches.flow_m3_s["2"] == pytest.approx(40)
    assert river.reaches.velocity_m_s["2"] < 2
    assert river.origins.width_m.tolist() == ["given", "estimated", "given"]


def test_a_river_that_runs_dry_keeps_its_flows_and_its_spill():
    with pytest.warns(ModelWarning, match="runs dry, or nearly so, at the top of 103"):
        river = chain([2, 3, 3], november_m3_s=[2, 3, 0]).in_month(11)
    assert river.reaches.flow_m3_s.tolist() == pytest.approx([2, 3, 1e-4])
    with pytest.warns(ModelWarning, match="crosses a dry reach"):
        assert passing_kg(forecast(river, "101", "103")) == pytest.approx(MASS_KG, rel=0.01)


@pytest.mark.parametrize("flows_m3_s", [[10, 10, 10, 10], [10, 10, 6, 6], [10, 10, 8, 8]])
def test_a_stated_withdrawal_counts_once_whatever_the_data_set_shows(flows_m3_s, tmp_path):
    river = chain(flows_m3_s, november_m3_s=[8] * 4, places=withdrawal("103", 4))
    assert river.reaches.flow_m3_s.tolist() == pytest.approx([10, 10, 6, 6])

    river.save(tmp_path / "saved")
    again = rivers.read_river(tmp_path / "saved", places=withdrawal("103", 4))
    shares = [(again, 0.4), (river.scaled("101", flow_m3_s=5), 0.4), (river.below("2"), 0.4)]
    for variant, share in shares:
        result = forecast(variant, "102", "104")
        assert result.table.withdrawn_share["104"] == pytest.approx(share)
        assert passing_kg(result) == pytest.approx(MASS_KG * (1 - share), rel=0.01)
    assert "Withdrawn on the way" in repr(result)
    assert river.in_month(11).reaches.flow_m3_s.tolist() == pytest.approx([8, 8, 4, 4])


def test_a_withdrawal_may_be_a_column_or_an_edit():
    columns = {"COMID": [1, 2, 3], "FromNode": [7, 8, 9], "ToNode": [8, 9, 10], "LENGTHKM": 4.0}
    table = pd.DataFrame(columns).assign(QE_MA=10 / CFS)
    edited = rivers.read_river(table)
    edited.given.loc["2", "stated_withdrawal_m3_s"] = 4
    for source in [edited, table.assign(stated_withdrawal_m3_s=[0, 4, 0])]:
        assert rivers.read_river(source).reaches.flow_m3_s.tolist() == pytest.approx([10, 6, 6])
        assert forecast(source, "1", "3").table.withdrawn_share["3"] == pytest.approx(0.4)


def test_withdrawals_that_cannot_be_used():
    with pytest.raises(InputError, match=r"12 m³/s is withdrawn from reach 102.*carries 10"):
        chain([10, 10], places=withdrawal("102", 12))
    with pytest.warns(ModelWarning, match="flow_m3_s of the place works is not used"):
        chain([10, 10], places=withdrawal("102", -3))


def test_a_table_of_reaches_withdraws_what_its_flows_lose():
    reaches = {"reach": list("ABCD"), "upstream": list("abcc"), "downstream": list("bcde")}
    table = pd.DataFrame(reaches).assign(length_m=4000, flow_m3_s=[10, 8, 1, 3])
    with pytest.warns(ModelWarning, match="60 % of the spill is withdrawn on its way to d"):
        result = forecast(table, "a", ["b", "c", "d", "e"])
    assert result.table.withdrawn_share.tolist() == pytest.approx([0, 0.2, 0.6, 0.6])


@pytest.mark.filterwarnings("ignore:The spill is in a lake")
def test_a_withdrawal_from_the_lake_of_the_spill():
    reaches = {"reach": list("ABC"), "upstream": list("abc"), "downstream": list("bcd")}
    table = pd.DataFrame(reaches).assign(length_m=900, flow_m3_s=[10, 7, 7])
    result = forecast(table.assign(kind=["pool", "pool", ""]), "A", "d")
    assert result.table.withdrawn_share["d"] == pytest.approx(0.3)
    assert passing_kg(result) == pytest.approx(70, rel=0.01)


def test_the_other_studies_have_the_forecasts_peak():
    river = chain([10, 10, 6, 6, 9], places=withdrawal("105", 2))
    peak_mg_l = forecast(river, "101", "105").table.peak_mg_l["105"]
    assert passing_kg(forecast(river, "101", "105")) == pytest.approx(100 * 7 / 9, rel=0.01)

    spill = {"mass_kg": MASS_KG, "duration_h": 0.1}
    spills = monitoring.simulate_spills(river, spill_nodes=["101"], sites=["105"], **spill)
    assert spills.peaks_mg_l.iloc[0, 0] == pytest.approx(peak_mg_l, rel=0.02)

    tables = {
        "stations": {"station": ["105"], "limit_mg_l": [0.1]},
        "spill": {
            "spill_time": "2027-01-01",
            "spill_at": "101",
            "mass_kg": MASS_KG,
            "spill_duration_h": 0.1,
        },
        "reservoirs": {"reservoir": [], "max_flow_m3_s": []},
    }
    outcome = dilution.simulate(dilution.read_case(tables, river=river))
    assert outcome.stations.peak_mg_l.iloc[0] == pytest.approx(peak_mg_l, rel=0.05)


def test_an_edited_flow_is_reconciled_too():
    river = chain([5, 5, 5])
    river.reaches.loc["102", "flow_m3_s"] = 8
    with pytest.warns(ModelWarning, match="edited flow of 102"):
        assert passing_kg(forecast(river, "101", "103")) == pytest.approx(MASS_KG, rel=0.01)


@pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(k, marks=pytest.mark.slow) for k in range(2, 12))]
)
def test_random_flowlines_keep_their_spill(seed, tmp_path):
    rng = np.random.default_rng(seed)
    outlet = 25
    links = [(node, min(outlet, node + rng.integers(1, 5))) for node in range(1, outlet)]
    links += [(node, node + 2) for node in rng.integers(1, outlet - 2, 4)]  # braids
    annual_m3_s = rng.uniform(2, 6, len(links))
    november_m3_s = rng.lognormal(0, 1.5, len(links)) * (rng.random(len(links)) > 0.15)
    river = flowlines(links, annual_m3_s, november_m3_s=november_m3_s)
    assert water_lost_m3_s(river) < 1e-6
    assert (river.reaches.flow_m3_s <= annual_m3_s * (1 + 1e-9)).all()

    november = river.in_month(11)
    november.save(tmp_path / "saved")
    saved = rivers.read_river(tmp_path / "saved")
    pd.testing.assert_frame_equal(saved.reaches, november.reaches)
    parts = [river.above("120"), river.below("103")]
    for variant in [november, november.scaled("124", flow_m3_s=1), *parts]:
        assert least_share_reaching_outlets(variant) == pytest.approx(1)

    on_whole = forecast(river, "103", str(outlet))
    assert passing_kg(on_whole) == pytest.approx(MASS_KG, rel=0.01)
    assert on_whole.table.withdrawn_share.iloc[0] == 0
    for part in parts:
        uncut = part.reaches.index.intersection(river.reaches.index)
        columns = ["flow_m3_s", "velocity_m_s"]
        assert np.allclose(part.reaches.loc[uncut, columns], river.reaches.loc[uncut, columns])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")
@pytest.mark.parametrize(
    "name",
    [
        "rivers/new_hope.gpkg",
        "rivers/petapsco_flowlines.gpkg",
        "rivers/sample_natseamless.gpkg",
        "rivers/walker.gpkg",
        "gis/coastal_example.gpkg",
        "gis/ebro_b.geojson",
    ],
)
def test_every_spill_reaches_the_outlets_of_a_real_basin_in_every_month(samples, name):
    annual = rivers.read_river(samples / name)
    months = range(1, 13) if annual.given.flow_01_m3_s.notna().any() else []
    reaches = annual.reaches
    outlets = reaches.downstream[~reaches.downstream.isin(reaches.upstream)].unique()
    head = reaches.upstream[annual.travel.to_end_km.idxmax()]
    for river in [annual, *map(annual.in_month, months)]:
        assert least_share_reaching_outlets(river) == pytest.approx(1)
        assert passing_kg(forecast(river, head, list(outlets))) > 0.99 * MASS_KG
