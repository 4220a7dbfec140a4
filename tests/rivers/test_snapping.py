"""A place that is given by coordinates lands on the stream that is meant, and says where."""

import numpy as np
import pandas as pd
import pytest

from wqlab import InputError, ModelWarning, monitoring, rivers, workflows

M_PER_DEGREE = 111_195
BOTH = r"put on Big River \(reach lower, 283 m³/s, 200 m away\).*not on Ditch \(reach ditch, 0.03"


def at(east_m, north_m):
    """A point, from the mouth of the ditch, which is on the equator."""
    return (10 + east_m / M_PER_DEGREE, north_m / M_PER_DEGREE)


def line(start, end):
    return "LINESTRING ({} {}, {} {})".format(*at(*start), *at(*end))


@pytest.fixture(scope="module")
def river():
    reaches = {
        "reach": ["upper", "ditch", "lower"],
        "upstream": ["a", "b", "mouth"],
        "downstream": ["mouth", "mouth", "z"],
        "length_m": [9000, 1200, 9000],
        "flow_m3_s": [282.97, 0.03, 283],
        "stream": ["Big River", "Ditch", "Big River"],
        "line": [line((-9000, 0), (0, 0)), line((0, 1200), (0, 0)), line((0, 0), (9000, 0))],
    }
    return rivers.read_river(pd.DataFrame(reaches))


def test_a_point_on_the_bank_goes_to_the_river_however_it_is_given(river):
    bank = at(135, 200)
    table = pd.DataFrame({"place": ["intake"], "longitude": bank[0], "latitude": bank[1]})
    for places in [{"intake": bank}, {"intake": "{:.7f}, {:.7f}".format(*bank)}, table]:
        with pytest.warns(ModelWarning, match=BOTH):
            intake = rivers.read_river(river, places=places).places.loc["intake"]
        assert (intake.reach, intake.stream, intake.flow_m3_s) == ("lower", "Big River", 283)
        assert intake.moved_m == pytest.approx(200, abs=0.1)

    with pytest.warns(ModelWarning, match=BOTH):
        forecast = rivers.forecast(river, spill_at=bank, mass_kg=1, places="z")
    assert "the spill is on Big River (reach lower, 283 m³/s, 200 m away)" in repr(forecast)
    with pytest.warns(ModelWarning, match=BOTH):
        spills = monitoring.simulate_spills(river, sites={"intake": bank})
    assert spills.locations.moved_m["intake"] == pytest.approx(200, abs=0.1)


@pytest.mark.parametrize("point", [(0, 15), (10, 100), (25, 200), (100, 900)])
def test_a_point_that_is_plainly_on_the_ditch_stays_there_with_no_warning(river, point):
    assert river.with_places({"x": at(*point)}).places.reach["x"] == "ditch"


def test_a_doubtful_point_stays_on_the_ditch_and_names_the_river(river):
    with pytest.warns(ModelWarning, match="put on Ditch .* not on Big River"):
        assert river.with_places({"x": at(60, 400)}).places.reach["x"] == "ditch"


def test_many_doubtful_points_give_a_few_warnings(river):
    with pytest.warns(ModelWarning) as caught:
        river.with_places({f"x{k}": at(135, 150 + k) for k in range(50)})
    assert len(caught) == 6


def test_the_distance_moved_survives(river, tmp_path):
    named = river.with_places({"intake": at(3000, -80), "end": "z"})
    named.save(tmp_path / "saved")
    saved = rivers.read_river(tmp_path / "saved")
    assert np.isnan(saved.places.moved_m["end"])
    relisted = rivers.read_river(river, places=named.places.reset_index())
    for variant in [saved, relisted, named.above("lower"), named.scaled("z", flow_m3_s=99)]:
        assert variant.places.moved_m["intake"] == pytest.approx(80, abs=0.1)
        assert "intake is on Big River" in repr(variant)


def test_the_report_says_where_a_point_was_put(river, tmp_path):
    decision = workflows.forecast(
        river=river, spill_at="a", mass_kg=1, places={"intake": at(3000, -80)}, output_dir=tmp_path
    )
    assert "283 m³/s, 80 m away" in (decision.folder / "report.html").read_text()


def test_a_point_far_from_the_river_is_refused(river):
    with pytest.raises(InputError, match=r"0\.6 km from the nearest reach, lower"):
        river.with_places({"x": at(3000, 600)})
