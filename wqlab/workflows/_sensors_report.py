"""What the reports on sensors at nodes and on pipes have in common."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wqlab._core._text import Text, sentence
from wqlab.report import Report
from wqlab.sensors import Network, NodePlan, PipePlan

_MAX_NAMED = 8  # a sentence with more places than this is no longer read


def sensor_table(
    places: pd.DataFrame, sensors: Sequence[str], fixed: Sequence[str]
) -> pd.DataFrame:
    """Return the rows of the nodes or links that get a sensor, and whether each has one already."""
    table = places.loc[list(sensors)]
    return table.assign(fixed=table.index.isin(fixed))


def instruction(table: pd.DataFrame, preposition: str, noun: str) -> Text:
    """Say where the new sensors of a `sensor_table` go, as "at" a "node" or "on" a "link"."""
    new = table.index[~table.fixed].tolist()
    if not new:
        action = "Buy no sensor"
    elif len(new) == 1:
        action = f"Put a sensor {preposition} {noun} {new[0]}"
    elif len(new) <= _MAX_NAMED:
        action = f"Put sensors {preposition} {noun}s {', '.join(new)}"
    else:
        action = f"Put sensors {preposition} {len(new)} {noun}s, as on the map"

    if table.fixed.any():
        return sentence(
            "{action}, beside the {count} that you have.", action=action, count=table.fixed.sum()
        )
    return Text(action, ".")


def optimality(plan: NodePlan | PipePlan, evidence: str) -> Text:
    """Say how near the best a plan is, on the `evidence` that the search had."""
    if plan.proven:
        return Text(f"This design is proven optimal for {evidence}.")
    return Text(f"This design is within {plan.gap:.1%} of the best for {evidence}.")


def write_design(
    report: Report, plan: NodePlan | PipePlan, network: Network, caption: str, by_node: pd.DataFrame
) -> None:
    """Put the design's map on the first screen. `by_node` is what the map tells of each node."""
    report.keep_as_written([*network.nodes, *network.links])
    by_link = network.link_table.drop(columns=["start", "end"])
    by_link = by_link.replace(0, np.nan)  # a pump has no length or diameter
    report.map("design", plan.plot(), caption, lead=True, points=by_node, lines=by_link)


def write_sensors(report: Report, table: pd.DataFrame) -> None:
    """List the places of a `sensor_table`."""
    report.heading("The sensors")
    report.table("sensors", table.drop(columns="fixed"), "Where they go.")


def write_network(report: Report, network: Network) -> None:
    """Open the section on the network."""
    report.heading("The network, as it was understood")
    report.say(network)
    report.say("Nodes that the file gives no coordinates are placed for drawing only.")


def write_limits(report: Report, assumptions: str, *, can_miss: bool) -> None:
    """State the limits of every study of sensors, and then the `assumptions` of this one."""
    faults = "raise false alarms" if can_miss else "fail or raise false alarms"
    report.heading("Limits")
    report.say(f"Sensors never {faults}, and one node is attacked at a time.")
    report.say(assumptions)
