"""The tables of Shastri and Diwekar (2006) beside ours, and the proofs of their errata.

T is the number of people reached, summed over the 12 attacks and both basic patterns. The paper's risk is T / 264 %,
and its cost is the sensors' prices plus 2,500 T.
"""

import tempfile
from collections.abc import Callable
from itertools import product
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from wqlab import data_path, sensors
from wqlab.report import Scorecard

PEOPLE = pd.read_csv(data_path("sensors/printed/table_1.csv"), index_col="pattern")
NETWORK = sensors.read_network(data_path("sensors/example_network.inp"))
PRINTED = pd.read_csv(data_path("sensors/printed/tables_2_to_4.csv"), index_col=[0, 1, 2])
PRINTED["sensors"] = [
    tuple(link for link in NETWORK.links if link in text.split()) for text in PRINTED.sensors
]


def beside_the_paper(ours: pd.DataFrame, like: str) -> pd.DataFrame:
    columns = {}
    for name in ours.filter(like=like):
        short = name.removeprefix(f"{like}_")
        columns |= {short: ours[name], f"paper_{short}": PRINTED[name]}
    return pd.DataFrame(columns).loc[ours.index].round(4)


def with_inflows(factor: float) -> sensors.Network:
    """The example network, with both fitted inflows scaled."""
    text = data_path("sensors/example_network.inp").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.inp")
        path.write_text(text.replace("-550", f"{-550 * factor:g}"), encoding="utf-8")
        return sensors.read_network(path)


def score_tables(card: Scorecard, ours: pd.DataFrame, errata: dict[tuple, bool]) -> None:
    """A value that the tables repeat has one claim, at its first place."""
    for row, column in product(ours.index, ours.columns):
        key, value = " ".join(map(str, ("cell", column, *row))), ours[column][row]
        proven = errata.get((row, column), False)
        if column == "sensors":
            card.score(key, ", ".join(value), holds=value == PRINTED.sensors[row], erratum=proven)
        elif key in card:
            card.score(key, value, erratum=proven)


def table_errata(total: Callable, place: Callable) -> dict[tuple, bool]:
    """Whether the proof holds, for each cell that contradicts the others. `total` gives T for some sensors."""
    risk, a_rows = PRINTED.estimated_risk_percent, [row for row in PRINTED.index if row[2] == "A"]
    proofs = []

    people = 264 * risk[1, "low", "A"]
    is_swap = (
        abs(people / 50 - round(people / 50)) > 0.01 and round(total(["10-11"]) / 264, 3) == 29.735
    )
    proofs.append((a_rows[:1], ["estimated_risk_percent"], is_swap))

    slipped = {row: place(*row, populations=PEOPLE.loc[1].to_dict()) for row in a_rows}
    explains_all = all(
        abs(plan.objective / 1e7 - PRINTED.estimated_cost_1e7[row]) < 1e-4
        and plan.sensors == PRINTED.sensors[row]
        for row, plan in slipped.items()
    )
    proofs.append((a_rows, ["estimated_cost_1e7", "sensors"], explains_all))

    row = (4, "low", "A")
    is_beaten = round(total(PRINTED.sensors[row]) / 264, 3) == risk[row] > place(*row).risk_percent
    proofs.append(([row], ["estimated_risk_percent"], is_beaten))

    b_rows = [(2, "low", "B"), (2, "high", "B"), (4, "high", "B")]
    near, far = (
        abs(total(["10-11", second]) / 264 - risk[b_rows[0]]) for second in ("3-22", "12-22")
    )
    proofs.append((b_rows, ["sensors"], near < 0.5 < far))

    row = (4, "low", "B")
    paid_for = (PRINTED.estimated_cost_1e7[row] * 1e7 - 2500 * 264 * risk[row]) / 1.5e6
    proofs.append(([row], ["estimated_risk_percent", "sensors"], abs(paid_for - 3) < 0.01))
    return {cell: bool(holds) for rows, columns, holds in proofs for cell in product(rows, columns)}


def can_give_the_risks(pipe_12_22: int) -> bool:
    """Whether any two acyclic flow patterns, with this direction in 12-22, give Method A's three printed risks."""
    known = {"1-10": 1, "10-11": 1, "3-22": 1, "12-22": pipe_12_22}
    free = [link for link in NETWORK.links if link not in known]
    found: list[set] = [set(), set()]
    for signs in product(*[(1, -1, 0) if link == "2-12" else (1, -1) for link in free]):
        directions = known | dict(zip(free, signs, strict=True))
        edges = {link: tuple(link.split("-"))[::sign] for link, sign in directions.items() if sign}
        graph = nx.DiGraph(list(edges.values()))
        if nx.is_directed_acyclic_graph(graph) and {
            node for node, fed in graph.in_degree if not fed
        } <= set("123"):
            for seen, (_, people) in zip(found, PEOPLE.iterrows(), strict=True):
                seen.add(
                    tuple(
                        _reached(edges, people, PRINTED.sensors[n, "low", "A"]) for n in (1, 2, 4)
                    )
                )
    wanted = np.round(264 * np.array([29.735, 22.727, 16.856]) / 50) * 50
    return any(tuple(wanted - triple) in found[1] for triple in found[0])


def _reached(edges: dict[str, tuple], people: pd.Series, blocked: tuple) -> int:
    graph = nx.empty_graph(NETWORK.nodes, nx.DiGraph)
    graph.add_edges_from(edge for link, edge in edges.items() if link not in blocked)
    return sum(
        people[node] for attack in graph for node in {attack, *nx.descendants(graph, attack)}
    )


def score_text(card: Scorecard, flows: sensors.Flows) -> None:
    is_as_told = (flows.directions["12-22"][:2] == 1).all()
    proven = can_give_the_risks(-1) and not can_give_the_risks(1)
    card.score(
        "text direction", "12 to 22" if is_as_told else "22 to 12", holds=is_as_told, erratum=proven
    )

    cost, risk = PRINTED.loc[(1, "low", "C"), ["estimated_cost_1e7", "estimated_risk_percent"]]
    is_the_mean = abs((1.5e6 + 2500 * 264 * risk) / 1e7 - cost) < 1e-3
    card.score("text sum", (1.5e6 + 100 * 2500 * 264 * risk) / 1e7, erratum=is_the_mean)

    risks, costs = (
        PRINTED[f"estimated_{name}"].unstack("method") for name in ("risk_percent", "cost_1e7")
    )
    higher = pd.concat([risks, costs]).eval("C > A and C > B")
    card.score(
        "text higher",
        f"in {higher.sum()} of {len(higher)} values",
        holds=higher.all(),
        erratum=True,
    )
    card.score("text widest", 100 * (1 - risks[["A", "B"]].min(axis=1) / risks.C).max())


def score_work(card: Scorecard, race: pd.DataFrame) -> None:
    """Claims about run time, judged by counts of work."""
    solves = race.pivot_table(index="samples", columns="method", values="epanet_solves")
    saving = solves.iloc[0] / solves.BONUS.iloc[0]
    card.score("work factor", saving["Fixed sample"], resampled=saving["New samples"])
    bonus = race[race.method == "BONUS"].set_index("samples")
    kernels = bonus.iterations * bonus.index**2
    powers = {
        name: np.polyfit(np.log(own.index), np.log(own), 1)[0]
        for name, own in solves.assign(k=kernels).items()
    }
    card.score("work linear", max(powers["BONUS"], powers["k"]), solves=powers["BONUS"])
    power = powers["Fixed sample"]
    card.score("work exponential", f"as the power {power:.2f}", holds=power > 1.2)
