"""What to tell the operator, in a sentence."""

from wqlab.dilution._model import model_of
from wqlab.dilution._outcome import Outcome
from wqlab.dilution._search import first_station, useful_reservoirs
from wqlab.dilution._timing import passage_h, travel_h


def advice(outcome: Outcome, method: str, lowest_mg_l: float) -> str:
    """`lowest_mg_l` is the lowest peak that the search came upon."""
    case = outcome.case
    idle = float(case.damage(outcome.no_action.max(axis=None)))
    if outcome.schedule and (outcome.total_cost < idle or method == "robust"):
        opens: dict[str, float] = {}
        for release in sorted(outcome.schedule, key=lambda release: release.open_h):
            opens.setdefault(release.reservoir, release.open_h)
        gates = ", and ".join(f"{name} at {case.clock(hour):%Y-%m-%d %H:%M}" for name, hour in opens.items())
        return f"Open {gates}. Doing nothing would cost {idle:,.0f} {case.currency}."
    if method == "nelder-mead":
        return "Nelder-Mead found nothing better than doing nothing. It may be trapped: set method to global."
    station = case.stations.station.iloc[first_station(case)]
    if not (useful := useful_reservoirs(case)).any():
        return (
            f"Doing nothing is best: the damage is set by the peak at {station}, and every reservoir joins below it. "
            "To protect only the river further down, leave that one out of the stations."
        )
    curve = outcome.no_action[station]
    if case.decision_h > curve.idxmax():
        return (
            f"Doing nothing is best: the plume has already passed {station}, where it peaked at "
            f"{case.clock(curve.idxmax()):%Y-%m-%d %H:%M}. "
            "To protect the river further down, leave that one out of the stations."
        )
    model, harmful_mg_l = model_of(case), case.max_damage_mg_l / 2
    if min(curve.max(), lowest_mg_l) <= harmful_mg_l:
        return "Doing nothing is best: any release would cost more in water than it saves in damage."
    meetings = zip(passage_h(model, harmful_mg_l), travel_h(case, model), useful, strict=True)
    if all(times and case.decision_h + lag >= times[0] for times, lag, use in meetings if use):
        return "Doing nothing is best: the plume passes the confluences before released water can reach it."
    return "Doing nothing is best: every release that was tried, up to wide open, dilutes the plume too little."
