"""Spills all over a River, against a closed form and the forecast."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from wqlab import InputError, ModelWarning, monitoring, rivers

COLUMNS = ["reach", "upstream", "downstream", "length_m", "flow_m3_s"]
BRAIDED = [
    ("head", "spring", "fork", 4000, 2),
    ("main", "fork", "join", 3000, 1.5),
    ("race", "fork", "join", 9000, 0.5),
    ("brook", "hill", "join", 2500, 0.2),
    ("lake", "join", "dam", 3000, 2.5),
    ("tail", "dam", "mouth", 20_000, 2),
]


def braided(**columns):
    """A river that splits and joins again, with a tributary and two named places."""
    table = pd.DataFrame(BRAIDED, columns=COLUMNS).assign(**columns)
    return rivers.read_river(table, places={"town": "mouth", "bridge": "main"})


@pytest.mark.parametrize(
    ("dispersion_m2_s", "duration_h"),
    [
        pytest.param(0, 1, id="plug flow"),
        pytest.param(0.01, 0.02, id="a sharp pulse"),
        pytest.param(10, 0.1, id="a short spill"),
        pytest.param(10, 500, id="a long spill"),
        pytest.param(3000, 1, id="strong dispersion"),
    ],
)
def test_times_match_the_inverse_gaussian(dispersion_m2_s, duration_h):
    """10 kg go into 4 m³/s at 0.5 m/s. Each reach is twice as long as the one before."""
    rows = []
    for i in range(6):
        length_m = 2000 * 2**i
        rows.append((f"r{i}", f"n{i}", f"n{i + 1}", length_m, 4))
    table = pd.DataFrame(rows, columns=COLUMNS)
    river = rivers.read_river(table.assign(velocity_m_s=0.5, dispersion_m2_s=dispersion_m2_s))
    sites = list(table.downstream)
    spills = monitoring.simulate_spills(
        river, spill_nodes="n0", sites=sites, duration_h=duration_h, report_step_s=1
    )

    hours = np.geomspace(1e-3, 2000, 200_000)
    plateau_mg_l = 10 / 3.6 / 4 / duration_h
    for site, distance_m in zip(sites, table.length_m.cumsum(), strict=True):
        mean_h = distance_m / 0.5 / 3600
        shape_h = distance_m**2 / 2 / max(dispersion_m2_s, 1e-5) / 3600
        passed = stats.invgauss(mean_h / shape_h, scale=shape_h).cdf
        mg_l = plateau_mg_l * (passed(hours) - passed(hours - duration_h))
        assert spills.peaks_mg_l.loc["n0", site] == pytest.approx(mg_l.max(), rel=0.02)

        for share in (1e-4, 0.02, 0.8):
            threshold_mg_l = share * mg_l.max()
            expected_h = hours[np.argmax(mg_l >= threshold_mg_l)]
            detected_h = spills.detection_times(threshold_mg_l).loc["n0", site] / 60
            assert detected_h == pytest.approx(expected_h, rel=0.01, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*(lakes or pools|a lake or a pool)")
@pytest.mark.parametrize(
    "columns", [{}, {"pool_volume_m3": [None] * 4 + [3e6, None]}], ids=["river", "lake"]
)
@pytest.mark.parametrize("duration_h", [0.1, 8])
def test_every_pair_matches_the_forecast(columns, duration_h):
    river = braided(**columns)
    spill = {"mass_kg": 200, "duration_h": duration_h, "decay_per_day": 0.1}
    spills = monitoring.simulate_spills(river, **spill)
    times = spills.detection_times(0.01)
    peaks = spills.peaks_mg_l
    assert list(times.index) == list(river.reaches.index)
    assert list(times.columns) == [*times.index, "town", "bridge"]
    assert (np.diag(times) == 0).all()
    assert times.bridge.equals(times.main)
    assert peaks.loc["race", "main"] == 0

    for reach in times.index:
        below = [site for site in peaks.columns[peaks.loc[reach] > 0] if times.loc[reach, site]]
        table = rivers.forecast(river, spill_at=reach, **spill, places=below, limit_mg_l=0.01).table
        assert peaks.loc[reach, below].to_numpy() == pytest.approx(table.peak_mg_l, rel=0.01)
        expected = 60 * table.over_from_h.fillna(np.inf)
        assert times.loc[reach, below].to_numpy() == pytest.approx(expected, rel=0.02, abs=1.5)
    assert spills.concentrations("head").max().to_dict() == pytest.approx(
        peaks.loc["head"].drop("brook").to_dict(), rel=0.02
    )


def test_flows_are_regimes():
    river = braided()
    with pytest.warns(ModelWarning, match="flow is assumed to be"):
        spills = monitoring.simulate_spills(river, flows=["low", "mean", "high"])
    times = spills.detection_times(1e-4)
    low, mean, high = times.xs("head", level="spill").town
    assert low > mean > high
    assert times.loc["mean"].equals(monitoring.simulate_spills(river).detection_times(1e-4))

    named = monitoring.simulate_spills(
        river, flows={"dry": river.scaled("spring", flow_m3_s=0.6), "wet": 3}
    )
    assert np.array_equal(named.detection_times(1e-4), times.loc[["low", "high"]])

    peak_at_high_flow_min = spills.concentrations("head", regime="high").town.idxmax()
    peak_at_low_flow_min = spills.concentrations("head").town.idxmax()
    assert peak_at_high_flow_min < peak_at_low_flow_min
    assert monitoring.pareto_front(times, 2, regime_weights={"low": 1, "mean": 2, "high": 1}).proven


def test_weights_by_length_and_by_hazard(tmp_path):
    river = braided()
    assert monitoring.simulate_spills(river).weights.to_dict() == river.reaches.length_m.to_dict()
    (tmp_path / "h.csv").write_text(
        "Hazard;Node;Reach;Weight;Mass (lb)\nmill;spring;;3;\nrail yard;;race;0,5;2204,62\n"
    )
    spills = monitoring.simulate_spills(river, hazards=tmp_path / "h.csv", sites={"Mouth": "mouth"})
    assert spills.weights.to_dict() == {"mill": 3, "rail yard": 0.5}
    plain = monitoring.simulate_spills(river, spill_nodes=["spring", "race"], sites="mouth")
    assert spills.peaks_mg_l.Mouth.to_numpy() == pytest.approx(
        plain.peaks_mg_l.mouth * [1, 100], rel=1e-4
    )


def test_a_spill_counts_only_if_it_is_seen_in_time():
    river = braided(velocity_m_s=0.5, dispersion_m2_s=0)
    to_town_h = {  # km from the middle of each reach, at 1.8 km/h
        "head": 28 / 1.8,
        "main": 24.5 / 1.8,
        "race": 27.5 / 1.8,
        "brook": 24.25 / 1.8,
        "lake": 21.5 / 1.8,
        "tail": 10 / 1.8,
    }
    spills = monitoring.simulate_spills(river, sites=["fork", "join", "dam"], intakes={"town": 12})
    assert (spills.deadlines_min() / 60 + 12).to_dict() == pytest.approx(to_town_h, abs=0.05)
    short = monitoring.simulate_spills(
        river, sites=["fork", "join", "dam"], intakes={"town": 12}, horizon_h=5
    )
    assert short.detection_times().equals(spills.detection_times())
    assert np.isfinite(spills.detection_times()).sum().to_dict() == {"fork": 1, "join": 4, "dam": 0}


def test_a_horizon_and_a_sparse_table(monkeypatch):
    dense = monitoring.simulate_spills(braided()).detection_times()
    monkeypatch.setattr("wqlab.monitoring._results.spills._MAX_DENSE_CELLS", 0)
    times = monitoring.simulate_spills(braided(), horizon_h=5).detection_times()
    assert times.sparse.density < 0.5
    assert times.sparse.to_dense().equals(dense.where(dense < 300, np.inf))
    assert monitoring.pareto_front(times, 2).table.equals(
        monitoring.pareto_front(times.sparse.to_dense(), 2).table
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_conduit_m": 30}, "only for a SWMM model"),
        ({"sites": ["twon"]}, "sites: .*Did you mean 'town'"),
        ({"sites": []}, "sites is empty"),
        ({"flows": ["dry"]}, "flows cannot be 'dry'"),
        ({"flows": [0]}, "above 0"),
        (
            {"hazards": pd.DataFrame({"hazard": ["a", "b"], "node": "fork", "weight": [1, None]})},
            "no weight for b",
        ),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        monitoring.simulate_spills(braided(), **options)


@pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")
@pytest.mark.parametrize("name", ["petapsco_flowlines", "sample_natseamless", "walker"])
@pytest.mark.slow
def test_whole_basins(samples, name):
    river = rivers.read_river(samples / "rivers" / f"{name}.gpkg")
    spills = monitoring.simulate_spills(river, flows=["low", "high"])
    front = monitoring.pareto_front(spills.detection_times(), 6, weights=spills.weights)
    assert front.proven
    assert front.method == "dynamic programming"
    assert spills.locations.loc[list(front.points.sites[0])].latitude.between(38, 44).all()
    assert rivers.read_river(river.reaches).reaches.velocity_m_s.equals(river.reaches.velocity_m_s)
