"""An allocation's decision in words: the plan to adopt, or why no plan is reliable enough."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from wqlab._core._text import Text, joined, rounded_text, sentence
from wqlab.allocation import Plan
from wqlab.allocation._model.binding import BindingStandard


class Verdict(NamedTuple):
    """What opens a report."""

    text: Text
    confidence: Text


def is_random(plan: Plan) -> bool:
    """Return whether anything in a plan's basin varies from one scenario to the next."""
    drawn = plan.problem.response.scenarios
    return drawn is not None and drawn.is_random


def recommendation(plan: Plan) -> Verdict:
    """Say what to spend, what the river then does, and how near the best the plan is."""
    treated_count = int((plan.table.cost > 0).sum())
    count = len(plan.table)
    if not plan.cost:
        action = "Spend nothing more."
    elif treated_count == count:
        action = f"Spend {_price(plan)} on treatment at every discharger, to the limits below."
    else:
        action = (
            f"Spend {_price(plan)} on treatment at {treated_count} of the {count} dischargers, "
            "to the limits below."
        )

    fresh = plan.fresh_reliability
    assert fresh
    if is_random(plan):
        outcome = f"The river then meets its standard in {fresh.mean:.1%} of years."
    else:
        outcome = f"The river then {'meets' if fresh.mean else 'still fails'} its standard."

    if plan.proven:
        optimality = "This plan is proven optimal"
    elif math.isnan(plan.gap):
        optimality = "Time ran out, so this plan is not proven the cheapest"
    else:
        optimality = f"This plan is within {plan.gap:.1%} of the best"
    confidence = Text(optimality, _sampling(plan, "that share of years"))
    return Verdict(Text(action, " ", outcome), confidence)


def shortfall(
    plan: Plan, reliability: float, binding: Sequence[BindingStandard], *, is_proven: bool
) -> Verdict:
    """Say that a reliability is out of reach, what binds and where, and what can be had instead.

    `plan` is the most reliable one, or maximum treatment if no plan ever meets the standard.
    """
    how_often = f" in {100 * reliability:g}% of years" if is_random(plan) else ""
    if is_proven:
        headline = (
            f"The target cannot be met: no plan keeps the river within its standard{how_often}."
        )
        proof = "It is proven that no plan reaches the target"
    else:
        headline = (
            "The target was not met: time ran out before any plan kept the river within "
            f"its standard{how_often}."
        )
        proof = "Raise time_limit_s: it is not yet proven that no plan reaches the target"

    causes = joined(" ", (_cause(standard, how_often) for standard in binding))
    lines = [headline, causes, _best_attainable(plan), _eased_standards(binding, how_often)]
    return Verdict(joined("\n", lines), Text(proof, _sampling(plan, "this plan's reliability")))


def attainable_standard_mg_l(standard: BindingStandard) -> float:
    """Round what can be attained to 0.01 mg/L, on the side that is still met."""
    to_safe_side = math.ceil if standard.substance == "ammonia" else math.floor
    return to_safe_side(100 * standard.attainable_mg_l) / 100


def place_in_words(standard: BindingStandard) -> Text:
    """Say where a standard binds, by its monitoring point too if there is one."""
    return Text(standard.point, " (", standard.place, ")") if standard.point else standard.place


def _cause(standard: BindingStandard, how_often: str) -> Text:
    attainable_mg_l = attainable_standard_mg_l(standard)
    if standard.substance == "ammonia":
        state = f"it can only be kept under {attainable_mg_l:.2f} mg/L{how_often}"
    elif attainable_mg_l > 0:
        state = f"it can only be kept above {attainable_mg_l:.2f} mg/L{how_often}"
    else:
        state = "it runs out there"
    return sentence(
        "{substance} binds at {place}. "
        "Even with maximum treatment {state}, and {whose} standard is {standard:g} mg/L.",
        substance=standard.substance.capitalize(),
        place=place_in_words(standard),
        state=state,
        whose="that reach's own" if standard.is_local else "the",
        standard=standard.standard_mg_l,
    )


def _best_attainable(plan: Plan) -> Text:
    if plan.reliability == 0:
        scope = "No plan" if plan.proven else "No plan that was tried"
        never = f"{scope} meets the standard in any sampled year. " if is_random(plan) else ""
        return Text(
            never, f"The limits below are those of maximum treatment, which costs {_price(plan)}."
        )

    assert plan.fresh_reliability
    return sentence(
        "The highest reliability {known} is {sampled:.1%} of the sampled years, "
        "and {fresh:.1%} of fresh ones. "
        "The cheapest plan {tried}that attains it costs {price}, and its limits are below.",
        known="that can be reached" if plan.proven else "that was found",
        sampled=plan.reliability,
        fresh=plan.fresh_reliability.mean,
        tried="" if plan.proven else "found ",
        price=_price(plan),
    )


def _eased_standards(binding: Sequence[BindingStandard], how_often: str) -> Text:
    if any(attainable_standard_mg_l(standard) <= 0 for standard in binding):
        return Text(
            f"No standard for oxygen could be met{how_often}. "
            "Add stronger technologies, or more water."
        )

    changes = []
    for standard in binding:
        name = "ammonia_standard_mg_l" if standard.substance == "ammonia" else "standard_mg_l"
        if standard.is_local:
            name = f"the reaches' own {name} of {standard.standard_mg_l:g}"
        changes.append(f"{name} to {attainable_standard_mg_l(standard):.2f}")
    if not changes:
        return Text()
    return Text(f"For a standard that could be met{how_often}, set {' and '.join(changes)}.")


def _price(plan: Plan) -> str:
    assert plan.problem.basin
    unit = plan.problem.basin.cost_unit or "in the unit of your costs"
    return f"{rounded_text(plan.cost)} {unit}"


def _sampling(plan: Plan, subject: str) -> str:
    """End a sentence on what was proven, with what it was proven on."""
    fresh = plan.fresh_reliability
    assert fresh
    if not is_random(plan):
        return ". Nothing in this basin is random, so there is no interval."
    return (
        f" for {len(plan.problem.required):,} sampled years. "
        f"On fresh ones, {subject} has a 95 % interval of {fresh.low:.1%} to {fresh.high:.1%}."
    )
