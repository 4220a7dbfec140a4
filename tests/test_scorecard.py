"""A scorecard computes each row's status from a table of claims."""

import warnings

import pytest

from wqlab import InputError
from wqlab.report import Report, Scorecard

CLAIMS = """key,item,quantity,paper,tolerance,kind,chosen,note
peak,Fig. 1,peak,10,5 %,simulation,,
fitted,Fig. 1,volume,10,0.5,simulation,the flow,
sum,Table 1,total,7,0,arithmetic,,Its parts add up to {parts}.
trap,Text,a start is trapped,yes,any,optimisation,,
"""


def test_claims_as_data(tmp_path, monkeypatch):
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)  # a report takes it over
    (tmp_path / "claims.csv").write_text(CLAIMS)
    card = Scorecard(tmp_path / "claims.csv")
    card.score("peak", 10.6)
    card.score("fitted", 10.5)
    card.score("sum", 8, erratum=True, parts=8)
    with pytest.raises(InputError, match="never scored: trap"):
        Report("toy", "Toy", output_dir=tmp_path / "out", parameters={}).finish(card)

    card.score("trap", "2 of 3", holds=True)
    assert card.table.status.tolist() == ["differs", "calibrated", "erratum", "match"]
    assert card.table.note.tolist() == ["", "Chosen: the flow.", "Its parts add up to 8.", ""]

    card.score("peak", 10.4)
    assert "match" in str(card.about("peak")) and "volume" not in str(card.about("peak"))
    with pytest.raises(InputError, match="Did you mean 'peak'"):
        card.score("peek", 1)
    with pytest.raises(InputError, match="give holds for a statement"):
        card.score("trap", "2 of 3")


READINGS = """key,item,quantity,paper,tolerance,kind,reading,depends_on
mean a,Fig. 2,mean,10,1,optimisation,one sample,
mean b,Fig. 2,mean,10,1,optimisation,own samples,
peak,Fig. 1,peak,10,1,simulation,,mass_kg duration_h
sum,Table 1,total,7,0,arithmetic,,nothing
"""


@pytest.fixture
def claims(tmp_path):
    (tmp_path / "claims.csv").write_text(READINGS)
    return tmp_path / "claims.csv"


@pytest.mark.parametrize(
    ("first", "second", "totals"),
    [
        (10, 10, "1 match, 0 calibrated, 0 erratum, 0 differs"),
        (10, 20, "0 match, 1 calibrated, 0 erratum, 0 differs"),
        (20, 20, "0 match, 0 calibrated, 0 erratum, 1 differs"),
    ],
)
def test_a_claim_counts_once_however_many_readings_it_has(claims, first, second, totals):
    card = Scorecard(claims)
    card.score("mean a", first)
    card.score("mean b", second)
    assert card.table.quantity.tolist() == [
        "mean [reading: one sample]",
        "mean [reading: own samples]",
    ]
    assert str(card) == totals


def test_a_claim_is_not_scored_away_from_the_papers_values(claims):
    card = Scorecard(claims, changed=["budget"])
    assert card.unscored == ["peak", "sum"]
    card.score("mean a", 10)
    card.score("peak", 10)
    card.score("sum", 7)
    assert card.table.status.tolist() == ["not scored", "match", "match", "not scored"]
    assert card.table.ours.tolist() == [10, 10, 7, ""]
    assert card.table.note[0] == "This run changes budget."
    assert str(card) == "2 match, 0 calibrated, 0 erratum, 0 differs, 1 not scored"

    assert Scorecard(claims, changed=["budget", "mass_kg"]).unscored == ["sum"]


def test_a_claim_that_holds_in_every_reading_needs_no_chosen_one():
    card = Scorecard()
    for reading, is_chosen in (("plain", False), ("chosen", True)):
        quantity = f"mean [reading: {reading}]"
        card.number("Fig. 2", quantity, paper=1, ours=1, tolerance=0, calibrated=is_chosen)
    assert str(card) == "1 match, 0 calibrated, 0 erratum, 0 differs"
