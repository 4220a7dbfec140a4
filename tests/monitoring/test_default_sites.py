"""Default sites keep off side channels that carry almost nothing."""

import pandas as pd
import pytest

from tests.monitoring.test_river import COLUMNS
from wqlab import ModelWarning, monitoring, rivers, workflows

REACHES = [
    ("head", "spring", "fork", 4000, 2),
    ("main", "fork", "join", 3000, 1.998),
    ("trickle", "fork", "bend", 500, 0.002),
    ("more trickle", "bend", "ford", 500, 0.003),
    ("rill", "hill", "ford", 500, 0.004),  # a headwater, which takes the trickle over
    ("lower rill", "ford", "join", 500, 0.007),
    ("tail", "join", "weir", 3000, 2.005),
    ("race", "weir", "mouth", 900, 0.205),
    ("river", "weir", "mouth", 900, 1.8),
    ("after the intake", "mouth", "sea", 900, 0.01),  # small, but there is no other channel
]
MINOR = {"trickle", "more trickle"}
TABLE = pd.DataFrame(REACHES, columns=COLUMNS)

pytestmark = pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")


def test_minor_channels_have_spills_but_no_sites():
    with pytest.warns(ModelWarning, match=r"Side channels .* \(2\) are not sites"):
        spills = monitoring.simulate_spills(rivers.read_river(TABLE))
    assert set(spills.sites) == set(TABLE.reach) - MINOR
    assert set(spills.weights.index) == set(TABLE.reach)


def test_a_small_share_of_a_great_river_is_a_site():
    great = rivers.read_river(TABLE.assign(flow_m3_s=1000 * TABLE.flow_m3_s))
    assert set(monitoring.simulate_spills(great).sites) == set(TABLE.reach)


def test_a_minor_channel_that_is_named_is_a_site():
    river = rivers.read_river(TABLE, places={"gauge": "trickle"})
    assert "gauge" in monitoring.simulate_spills(river).sites
    assert monitoring.simulate_spills(river, sites=["trickle"]).sites == ("trickle",)


def test_the_command_can_fix_or_exclude_a_minor_channel(tmp_path):
    decision = workflows.monitoring(
        river=TABLE, stations=2, fixed=["trickle"], excluded=["more trickle"], output_dir=tmp_path
    )
    assert "trickle" in decision.table.index
    assert decision.table.flow_m3_s["trickle"] == pytest.approx(0.002)
