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
