"""The tables and Fig. 2 of Shastri and Diwekar (2006) beside ours, and the proofs of its errata.

The *harm* T is the number of people reached, summed over the 12 attacks and both basic patterns. In
the paper's tables,

    risk = T / 264, in per cent
    cost = the sensors' prices + 2,500 T, in dollars

A *row* of those tables is (sensors allowed, price, method), such as (2, "low", "A"). Their costs
are in units of 10⁷ dollars. A pipe is named after its two nodes, such as "12-22".
"""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from lessons.comparison import side_by_side
from wqlab import data_path, sensors
from wqlab.report import Scorecard

HARM_PER_PERCENT = 264  # 12 attacks × 2 patterns × 1,100 people, over 100
DOLLARS_PER_HARM = 2500  # 30,000 dollars for a person, over 12 attacks
LOW_PRICE = 1.5e6  # dollars for a sensor
COST_UNIT = 1e7  # dollars
POPULATION_STEP = 50  # every node's population is a multiple of this, and so is every harm

SOURCE_NODES = {"1", "2", "3"}  # the two pumping stations and the tank
TANK_PIPE = "2-12"
METHOD_A_RISKS = {1: 29.735, 2: 22.727, 4: 16.856}  # by sensors allowed; the first is corrected

# The tolerances of the tables' cells, as in claims.csv
COST_TOLERANCE = 0.02  # relative
SAMPLED_RISK_TOLERANCE = 0.5  # percentage points
EXACT_RISK_TOLERANCE = 0.001  # for Method A's estimates, which need no samples

Row = tuple[int, str, str]
HarmFunction = Callable[[Sequence[str]], float]  # gives T for sensors on these pipes
PlaceFunction = Callable[..., sensors.PipePlan]  # gives our optimum for a row
FlowPattern = dict[str, tuple[str, str]]  # for each pipe that flows, its nodes (from, to)

NETWORK_FILE = data_path("sensors/example_network.inp")
NETWORK = sensors.read_network(NETWORK_FILE)
CLAIMS_FILE = data_path("sensors/claims.csv")
CLAIMS = pd.read_csv(CLAIMS_FILE, index_col="key")
PEOPLE = pd.read_csv(data_path("sensors/printed/table_1.csv"), index_col="pattern")


def _read_printed_tables() -> pd.DataFrame:
    """Read Tables 2 to 4, with each placement as a tuple of pipes in the network's order."""
    tables = pd.read_csv(data_path("sensors/printed/tables_2_to_4.csv"), index_col=[0, 1, 2])
    placements = []
    for text in tables.sensors:
        placements.append(tuple(pipe for pipe in NETWORK.links if pipe in text.split()))
    return tables.assign(sensors=placements)


PRINTED = _read_printed_tables()
METHOD_A_ROWS = list(PRINTED.query("method == 'A'").index)


def _read_printed_reach() -> pd.Series:
    """Read Fig. 2: for each node of Net2, a digit for each attack, which is 1 if that reaches it.

    In our copy of the paper, each row has one or two digits more than Net2 has nodes.
    """
    table = pd.read_csv(data_path("sensors/printed/fig_2.csv"), dtype=str)
    return table.set_index("node").entries


PRINTED_REACH = _read_printed_reach()


def printed_reach() -> pd.DataFrame:
    """Return Fig. 2 as a table [node, attacked node], without the digits beyond the last node."""
    nodes = PRINTED_REACH.index.tolist()
    rows = [list(digits[: len(nodes)]) for digits in PRINTED_REACH]
    return pd.DataFrame(rows, index=nodes, columns=nodes) == "1"


def agrees_without_surplus(reach: pd.DataFrame) -> pd.Series:
    """Say for each row of `reach` whether Fig. 2 gives it, if any surplus digits are struck out."""
    agrees = {}
    for node, digits in PRINTED_REACH.items():
        ours = tuple("1" if is_reached else "0" for is_reached in reach.loc[node])
        agrees[node] = ours in combinations(digits, len(ours))
    return pd.Series(agrees)


def listed(placement: Sequence[str]) -> str:
    """Write a placement as text."""
    return ", ".join(placement) or "none"


def table_to_save(ours: pd.DataFrame, prefix: str, with_paper: bool) -> pd.DataFrame:
    """Return our columns whose names have this prefix, and after each the paper's if wanted."""
    columns = {}
    for name in ours.filter(like=prefix):
        short_name = name.removeprefix(f"{prefix}_")
        columns[short_name] = ours[name]
        if with_paper:
            columns[f"paper_{short_name}"] = PRINTED[name]
    return pd.DataFrame(columns).loc[ours.index].round(4)


def table_to_show(ours: pd.DataFrame, prefix: str | tuple, with_paper: bool) -> pd.DataFrame:
    """Lay out the same columns as the paper does, with the methods side by side.

    If `with_paper`, the printed values are added, and the cells that differ are marked.
    """
    ours = ours[[name for name in ours if name.startswith(prefix)]]
    cells = _as_text(ours)
    if with_paper:
        paper = PRINTED.loc[ours.index, ours.columns]
        cells = side_by_side(cells, _as_text(paper), _cells_agree(ours, paper))

    columns = {}
    for method, rows in cells.groupby("method"):
        for name in rows:
            columns[f"Method {method}: {_quantity(name)}"] = rows[name].droplevel("method")
    return pd.DataFrame(columns)


def _quantity(column: str) -> str:
    """Return what a column of the tables holds: "sensors", "cost" or "risk"."""
    return column if column == "sensors" else column.split("_")[1]


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Write each value with the digits that the paper prints."""
    formats = {"sensors": listed, "cost": "{:.4f}".format, "risk": "{:.3f}".format}
    return table.apply(lambda column: column.map(formats[_quantity(column.name)]))


def _cells_agree(ours: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    """Say for each cell whether our value is within its tolerance of the paper's."""
    is_method_a = ours.index.get_level_values("method") == "A"
    agrees = {}
    for name in ours:
        if name == "sensors":
            agrees[name] = ours[name] == paper[name]
        elif _quantity(name) == "cost":
            agrees[name] = abs(ours[name] / paper[name] - 1) <= COST_TOLERANCE
        else:
            is_exact = is_method_a & name.startswith("estimated")
            tolerance = np.where(is_exact, EXACT_RISK_TOLERANCE, SAMPLED_RISK_TOLERANCE)
            agrees[name] = abs(ours[name] - paper[name]) <= tolerance
    return pd.DataFrame(agrees)


def with_inflows(factor: float) -> sensors.Network:
    """Return the example network, with both of its fitted inflows of 550 gpm scaled."""
    text = NETWORK_FILE.read_text(encoding="utf-8")
    scaled_text = text.replace("-550", f"{-550 * factor:g}")  # an inflow is a negative demand
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.inp")
        path.write_text(scaled_text, encoding="utf-8")
        return sensors.read_network(path)


def score_tables(card: Scorecard, ours: pd.DataFrame, errata: dict[tuple[Row, str], bool]) -> None:
    """Score each cell of Tables 2 to 4. `errata` is the result of `table_errata`.

    A value that the tables repeat has one claim, at its first place.
    """
    for row, column in product(ours.index, ours.columns):
        allowed, price, method = row
        key = f"cell {column} {allowed} {price} {method}"
        value = ours[column][row]
        is_erratum = errata.get((row, column), False)

        if column == "sensors":
            is_as_printed = value == PRINTED.sensors[row]
            card.score(key, listed(value), holds=is_as_printed, erratum=is_erratum)
        elif key in card:
            card.score(key, value, erratum=is_erratum)


def table_errata(harm: HarmFunction, place: PlaceFunction) -> dict[tuple[Row, str], bool]:
    """Run the proof for each cell (row, column) that contradicts others, and say if it holds."""
    cost = "estimated_cost_1e7"
    risk = "estimated_risk_percent"
    rows_with_b_pair = [(2, "low", "B"), (2, "high", "B"), (4, "high", "B")]
    proofs = [  # the rows, the columns, and whether the proof holds
        ([(1, "low", "A")], [risk], _digits_are_swapped(harm)),
        (METHOD_A_ROWS, [cost, "sensors"], _one_population_is_used_twice(place)),
        ([(4, "low", "A")], [risk], _four_sensors_are_not_optimal(harm, place)),
        (rows_with_b_pair, ["sensors"], _risk_is_of_another_pair(harm)),
        ([(4, "low", "B")], [risk, "sensors"], _cost_pays_for_three_sensors()),
    ]

    errata = {}
    for rows, columns, holds in proofs:
        for cell in product(rows, columns):
            errata[cell] = bool(holds)
    return errata


def _digits_are_swapped(harm: HarmFunction) -> bool:
    """Check that Method A's 29.375 % for one sensor is impossible, and that 29.735 % is right."""
    printed_harm = HARM_PER_PERCENT * PRINTED.estimated_risk_percent[1, "low", "A"]
    steps = printed_harm / POPULATION_STEP
    is_impossible = abs(steps - round(steps)) > 0.01

    our_risk = harm(["10-11"]) / HARM_PER_PERCENT
    return is_impossible and round(our_risk, 3) == METHOD_A_RISKS[1]


def _one_population_is_used_twice(place: PlaceFunction) -> bool:
    """Check that Method A's costs and sensors all follow if both patterns have the 1st's people."""
    for row in METHOD_A_ROWS:
        plan = place(*row, populations=PEOPLE.loc[1].to_dict())
        has_printed_cost = abs(plan.objective / COST_UNIT - PRINTED.estimated_cost_1e7[row]) < 1e-4
        if not (has_printed_cost and plan.sensors == PRINTED.sensors[row]):
            return False
    return True


def _four_sensors_are_not_optimal(harm: HarmFunction, place: PlaceFunction) -> bool:
    """Check that Method A's four sensors have their printed risk, and that others have less."""
    row = (4, "low", "A")
    printed_risk = PRINTED.estimated_risk_percent[row]
    our_risk = harm(PRINTED.sensors[row]) / HARM_PER_PERCENT
    return round(our_risk, 3) == printed_risk and place(*row).risk_percent < printed_risk


def _risk_is_of_another_pair(harm: HarmFunction) -> bool:
    """Check that Method B's risk for two sensors is that of a pair that Table 4 does not list."""
    printed_risk = PRINTED.estimated_risk_percent[2, "low", "B"]
    listed_pair_risk = harm(["10-11", "12-22"]) / HARM_PER_PERCENT
    other_pair_risk = harm(["10-11", "3-22"]) / HARM_PER_PERCENT
    return abs(other_pair_risk - printed_risk) < 0.5 < abs(listed_pair_risk - printed_risk)


def _cost_pays_for_three_sensors() -> bool:
    """Check that Method B's cost for four sensors, less that of its risk, is the price of three."""
    row = (4, "low", "B")
    total_cost = PRINTED.estimated_cost_1e7[row] * COST_UNIT
    risk_cost = DOLLARS_PER_HARM * HARM_PER_PERCENT * PRINTED.estimated_risk_percent[row]
    sensors_paid_for = (total_cost - risk_cost) / LOW_PRICE
    return abs(sensors_paid_for - 3) < 0.01


def can_give_the_risks(direction_12_22: int) -> bool:
    """Return whether any two flow patterns give Method A's three printed risks.

    Both must have this direction in pipe 12-22: 1 from node 12 to node 22, or -1 the other way.
    """
    placements = [PRINTED.sensors[allowed, "low", "A"] for allowed in METHOD_A_RISKS]
    harms = HARM_PER_PERCENT * np.array(list(METHOD_A_RISKS.values()))
    wanted = np.round(harms / POPULATION_STEP) * POPULATION_STEP

    # The three placements' harms that some flow could give, with each basic pattern's people
    with_first_people = set()
    with_second_people = set()
    for pattern in _possible_patterns(direction_12_22):
        with_first_people.add(_harms(pattern, PEOPLE.loc[1], placements))
        with_second_people.add(_harms(pattern, PEOPLE.loc[2], placements))
    return any(tuple(wanted - first) in with_second_people for first in with_first_people)


def _possible_patterns(direction_12_22: int) -> Iterator[FlowPattern]:
    """Yield each flow pattern that has no cycle, and in which only a source lacks an inflow.

    The pumping stations always deliver, and only the tank's pipe may be idle.
    """
    known = {"1-10": 1, "10-11": 1, "3-22": 1, "12-22": direction_12_22}
    unknown = [pipe for pipe in NETWORK.links if pipe not in known]
    choices = [(1, -1, 0) if pipe == TANK_PIPE else (1, -1) for pipe in unknown]

    for chosen in product(*choices):
        directions = known | dict(zip(unknown, chosen, strict=True))
        pattern = {}
        for pipe, direction in directions.items():
            start, end = pipe.split("-")
            if direction != 0:
                pattern[pipe] = (start, end) if direction == 1 else (end, start)

        graph = nx.DiGraph(list(pattern.values()))
        without_inflow = {node for node, inflows in graph.in_degree if inflows == 0}
        if nx.is_directed_acyclic_graph(graph) and without_inflow <= SOURCE_NODES:
            yield pattern


def _harms(pattern: FlowPattern, people: pd.Series, placements: list[tuple]) -> tuple[int, ...]:
    """Return, for each placement, the people whom the 12 attacks reach in one flow pattern."""
    harms = []
    for placement in placements:
        graph = nx.empty_graph(NETWORK.nodes, nx.DiGraph)
        graph.add_edges_from(edge for pipe, edge in pattern.items() if pipe not in placement)

        harm = 0
        for attacked in graph:
            reached = {attacked, *nx.descendants(graph, attacked)}
            harm += sum(people[node] for node in reached)
        harms.append(harm)
    return tuple(harms)


def score_text(card: Scorecard, flows: sensors.Flows) -> None:
    """Score what the paper's text says of its example, against its own tables."""
    # The text has pipe 12-22 flow from 12 to 22 in both basic patterns, which come first here.
    is_as_told = (flows.directions["12-22"][:2] == 1).all()
    ours = "12 to 22" if is_as_told else "22 to 12"
    only_reverse_fits = can_give_the_risks(-1) and not can_give_the_risks(1)
    card.score("text direction", ours, holds=is_as_told, erratum=only_reverse_fits)

    # The objective is printed as a sum over the 100 samples, but the tables have their mean.
    row = (1, "low", "C")
    risk = PRINTED.estimated_risk_percent[row]
    with_mean = (LOW_PRICE + DOLLARS_PER_HARM * HARM_PER_PERCENT * risk) / COST_UNIT
    with_sum = (LOW_PRICE + 100 * DOLLARS_PER_HARM * HARM_PER_PERCENT * risk) / COST_UNIT
    tables_have_mean = abs(with_mean - PRINTED.estimated_cost_1e7[row]) < 1e-3
    card.score("text sum", with_sum, erratum=tables_have_mean)

    # The text says that Method C's estimates are always the highest, and by how much at most.
    risks = PRINTED.estimated_risk_percent.unstack("method")
    costs = PRINTED.estimated_cost_1e7.unstack("method")
    c_is_highest = pd.concat([risks, costs]).eval("C > A and C > B")
    ours = f"in {c_is_highest.sum()} of {len(c_is_highest)} values"
    card.score("text higher", ours, holds=c_is_highest.all(), erratum=not c_is_highest.all())

    understatement = 1 - risks[["A", "B"]].min(axis=1) / risks["C"]
    card.score("text widest", 100 * understatement.max())


def growth_exponent(work: pd.Series) -> float:
    """Fit work ∝ samplesᵖ to a series that is indexed by the samples, and return p.

    One number of samples gives no slope, and then p is NaN.
    """
    if len(work) < 2:
        return np.nan
    exponent, _ = np.polyfit(np.log(work.index), np.log(work), 1)
    return exponent
