"""What `Spills` and `Front` carry besides their numbers, and what can be asked of them."""

import numpy as np
import pandas as pd
import pytest

from tests.monitoring.test_river import braided
from wqlab import InputError, data_path, monitoring, rivers

pytestmark = pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")


def scaled_with_warning(river, gauge):
    """Scale a river by so much that it carries a warning."""
    scaled = river.scaled(gauge, flow_m3_s=60)
    assert "Is it at the right place" in scaled.warnings[0]
    return scaled


def test_every_answer_has_the_warnings_of_the_river_and_of_the_spills():
    river = scaled_with_warning(braided(pool_volume_m3=[None] * 4 + [3e6, None]), "spring")
    spills = monitoring.simulate_spills(river)
    assert spills.warnings[0] == river.warnings[0]
    assert "lakes or pools" in spills.warnings[-1]

    times = spills.detection_times()
    for given in (times, times[["town", "lake"]], [times, times], {"only": times}):
        assert monitoring.pareto_front(given, 1).warnings == spills.warnings
    tables = [
        spills.peaks_mg_l,
        spills.deadlines_min(),
        spills.concentrations("head"),
        monitoring.evaluate([times], "town"),
        monitoring.rank_stations(times, "town"),
        monitoring.pareto_front(times, 1).recommend(),
    ]
    assert [table.attrs["warnings"] for table in tables] == [spills.warnings] * len(tables)

    plain_times = monitoring.simulate_spills(braided()).detection_times()
    assert monitoring.pareto_front(plain_times, 1).warnings == ()


def test_a_regime_and_a_built_model_pass_on_their_rivers_warnings():
    flood = scaled_with_warning(braided(), "spring")
    assert monitoring.simulate_spills(braided(), flows={"flood": flood}).warnings == flood.warnings

    river = scaled_with_warning(rivers.read_river(data_path("monitoring/river_a.csv")), "K")
    assert river.warnings[0] in monitoring.simulate_spills(monitoring.build_river(river)).warnings


def test_caveats_stay_with_a_table_that_is_read_again():
    model = monitoring.build_river(data_path("monitoring/river_a.csv"))
    spills = monitoring.simulate_spills(model, start_h=10, engine="swmm")
    front = monitoring.pareto_front(monitoring.read_detection_times(spills.detection_times()))
    assert spills.caveats
    assert (front.caveats, front.warnings) == (spills.caveats, spills.warnings)


@pytest.mark.parametrize(("flows", "factor"), [(None, 1), ("low", 0.3), ([2, 0.5], 2)])
def test_a_sites_flow_is_that_of_the_first_regime(flows, factor):
    locations = monitoring.simulate_spills(braided(), flows=flows).locations
    assert list(locations.flow_m3_s[["head", "race", "town"]]) == pytest.approx(
        [2 * factor, 0.5 * factor, 2 * factor]
    )


def test_a_few_sites_have_the_times_of_the_whole_table():
    spills = monitoring.simulate_spills(braided(), intakes={"town": 20}, flows=[0.5, 1])
    few = spills.detection_times(0.02, sites=["lake", "head"])
    whole = spills.detection_times(0.02)
    assert few.equals(whole[["lake", "head"]])
    assert np.isfinite(whole.main).any()  # the short table was not kept for the long one

    no_deadlines = monitoring.simulate_spills(braided(), flows=[0.5, 1]).detection_times(0.02)
    assert not few.equals(no_deadlines[["lake", "head"]])


@pytest.mark.parametrize(
    ("options", "site"),
    [
        ({}, "mouth"),
        ({"share_of_highest": 0.75}, "bridge"),
        ({"share_of_highest": 0}, "weir"),
        ({"least_probability": 0.6}, "bridge"),
        ({"least_probability": 0.61, "share_of_highest": 0}, "mouth"),
    ],
)
def test_a_front_recommends_the_fastest_design_that_detects_enough(options, site):
    never = np.inf
    times = pd.DataFrame(
        {
            "weir": [0, never, never, never, never],
            "bridge": [9, 9, 9, never, never],
            "mouth": [50, 50, 50, 50, never],
        }
    )
    front = monitoring.pareto_front(times, 1)
    assert front.recommend(**options).sites == (site,)
    with pytest.raises(InputError, match="share_of_highest must be at most 1"):
        front.recommend(share_of_highest=90)
