"""Calibration to dye tests that are made from known coefficients."""

import numpy as np
import pandas as pd
import pytest

from tests.rivers.small_rivers import Reach, read_at, river_of
from wqlab import InputError, ModelWarning, rivers

COEFFICIENTS = ["velocity_m_s", "dispersion_m2_s", "storage_ratio", "exchange_per_h"]
TRUE = river_of(
    Reach("a", "b", 2000, 2, 0.3, dispersion_m2_s=2, storage_ratio=0.2, exchange_per_h=0.5),
    Reach("b", "c", 5000, 3, 0.5, dispersion_m2_s=6, storage_ratio=0.1, exchange_per_h=0.2),
)
MAP = TRUE.reaches[["reach", "upstream", "downstream", "length_m", "flow_m3_s"]]
DYE = {"spill_at": "a", "mass_kg": 1, "duration_h": 0.1}


def exact_readings(river=TRUE, places="bc", count=50):
    truth = rivers.forecast(river, **DYE, places=list(places))
    spans = {
        place: np.linspace(0.9 * row.arrival_h, 1.4 * row.clear_h, count)
        for place, row in truth.table.iterrows()
    }
    return pd.concat(
        [read_at(truth, place, hours) for place, hours in spans.items()], ignore_index=True
    )


def test_the_true_values_come_back_and_the_river_can_be_saved(tmp_path):
    fit = rivers.calibrate(MAP, exact_readings(), **DYE)
    assert fit.table[COEFFICIENTS].to_numpy() == pytest.approx(
        TRUE.reaches[COEFFICIENTS].to_numpy(), rel=0.02
    )
    assert fit.stations.recovery.tolist() == pytest.approx([1, 1], abs=0.01)
    fit.river.save(tmp_path / "fitted")
    again = rivers.read_river(tmp_path / "fitted")
    assert (again.origins.dispersion_m2_s == "calibrated").all()
    assert (again.origins.slope == "estimated").all()
    pd.testing.assert_frame_equal(
        rivers.forecast(again, **DYE).table, rivers.forecast(fit.river, **DYE).table
    )
    assert fit.plot().lines
    assert "95%" in str(fit)


@pytest.mark.parametrize("noise", ["constant", "proportional"])
@pytest.mark.slow
def test_intervals_hold_as_often_as_they_claim(noise):
    rng = np.random.default_rng(0)
    exact = exact_readings(places="b")
    held = []
    for _ in range(25):
        sd_mg_l = 0.01 * exact.mg_l.max() if noise == "constant" else 0.05 * exact.mg_l
        noisy = exact.assign(mg_l=exact.mg_l + sd_mg_l * rng.standard_normal(len(exact)))
        row = rivers.calibrate(MAP, noisy, **DYE, confidence=0.8).table.iloc[0]
        held += [
            row[f"{name}_low"] < TRUE.reaches[name].r0 < row[f"{name}_high"]
            for name in COEFFICIENTS
        ]
    assert 0.65 < np.mean(held) < 0.95


def test_a_station_inside_a_reach_and_storage_that_the_data_cannot_determine():
    places = {"bridge": "r0", "mouth": "b"}
    mapped = Reach("a", "b", length_m=9000, flow_m3_s=2)
    true = mapped._replace(
        velocity_m_s=0.3, dispersion_m2_s=8, storage_ratio=0.002, exchange_per_h=0.5
    )
    readings = exact_readings(river_of(true).with_places(places), ["bridge"], count=20)
    readings["mg_l"] *= 0.8 + 0.04 * np.random.default_rng(0).standard_normal(20)

    fit = rivers.calibrate(river_of(mapped).with_places(places), readings, **DYE)
    assert list(fit.river.reaches.length_m) == [4500, 4500]
    assert list(fit.river.places.index) == ["bridge", "mouth"]
    assert "exchange_per_h" in fit.table.unfixed.iloc[0]
    assert "velocity_m_s" not in fit.table.unfixed.iloc[0]
    assert fit.stations.recovery.bridge == pytest.approx(0.8, abs=0.05)


def test_a_fixed_coefficient_stays_and_a_wrong_mass_is_named():
    with pytest.warns(ModelWarning, match="Under half or over twice"):
        fit = rivers.calibrate(
            MAP.assign(storage_ratio=0.2),
            exact_readings(places="b"),
            **DYE | {"mass_kg": 5},
            fixed="storage_ratio",
        )
    assert fit.table.storage_ratio.r0 == 0.2
    assert fit.table.velocity_m_s.r0 == pytest.approx(0.3, rel=0.02)


def test_bad_readings():
    with pytest.raises(InputError, match="too few"):
        rivers.calibrate(MAP, exact_readings(count=3), **DYE)
    with pytest.raises(InputError, match="b does not lie below"):
        rivers.calibrate(MAP, exact_readings(), **DYE | {"spill_at": "b"})
