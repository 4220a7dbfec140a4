"""Any network that EPANET runs, and only the contaminant that was injected."""

import pytest

from tests.sensors.test_events import ENGINES
from wqlab import InputError, ModelWarning, sensors
from wqlab.simulators.epanet import hydraulics

CHAIN = """[JUNCTIONS]
A 10 2
B 10 3
C 10 4
[RESERVOIRS]
R 60
[PIPES]
p1 R A 900 150 110
p2 A B 700 150 110
p3 B C 600 150 110
[TIMES]
Duration 12:00
[OPTIONS]
Units LPS
"""
INJECTED_MG = 479_167 * 120  # the default rate in mg/min, for the default 2 h


def network(tmp_path, text, encoding="utf-8"):
    (tmp_path / "town.inp").write_bytes(text.encode(encoding))
    return sensors.read_network(tmp_path / "town.inp", encoding=encoding)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Насосная_станция_номер_двадцать", "cp1251"),
        ("第一浄水場配水池流入弁室北側", "shift_jis"),
        ("Ä", "utf-16"),
    ]
    + [(name, "utf-8") for name in ('MH_24"', "END", "ALL", "QUALITY", "a[1]", "é\u00a0é")],
)
def test_names_reach_epanet_as_they_were_saved(tmp_path, name, encoding):
    text = CHAIN.replace("B ", f"{name} ").replace("p2", name) + "[END]\n[JUNCTIONS]\nafterwards"
    events = sensors.simulate_events(network(tmp_path, text, encoding))
    assert events.network.nodes == ("A", name, "C", "R")
    assert events.network.links == ("p1", name, "p3")
    assert events.table.nodes_reached.tolist() == [3, 2, 1, 4]

    events.save(tmp_path / "events.npz")
    assert sensors.read_events(tmp_path / "events.npz").table.equals(events.table)


def test_stray_bytes_in_comments_and_bytes_of_no_known_code_page(tmp_path):
    (tmp_path / "a.inp").write_bytes(CHAIN.replace("B ", "Rhône ").encode() + b"; d\xe9bit")
    assert sensors.read_network(tmp_path / "a.inp").nodes[1] == "Rhône"
    (tmp_path / "b.inp").write_bytes(
        CHAIN.encode().replace(b"A ", b"\x81\x98 ").replace(b"B ", b"\x90\x98 ")
    )
    with pytest.warns(ModelWarning, match="set encoding"):
        assert len(set(sensors.read_network(tmp_path / "b.inp").nodes)) == 4


def test_a_pump_with_a_bare_power_runs_and_one_with_nothing_is_named(tmp_path):
    def pumped(words):
        text = CHAIN.replace("p1 R A 900 150 110\n", "") + f"[PUMPS]\nP R A {words}"
        return sensors.simulate_events(network(tmp_path, text))

    assert pumped("4.5").table.equals(pumped("POWER 4.5").table)
    with pytest.raises(InputError, match=r"line 15: P R A"):
        pumped("")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "reactions",
    [
        "Global Bulk 0.5\nLimiting Potential 50",
        "Order Bulk 0\nGlobal Bulk 5",
        "Order Wall 0\nGlobal Wall 50",
        "Order Bulk 0.5\nBulk p1 2",
    ],
)
def test_clean_water_makes_no_contaminant(tmp_path, engine, reactions):
    with pytest.warns(ModelWarning, match="in clean water"):
        events = sensors.simulate_events(
            network(tmp_path, f"{CHAIN}[REACTIONS]\n{reactions}"), engine=engine
        )
    assert events.table.nodes_reached.tolist() == [3, 2, 1, 4]
    assert events.table.mass_mg.to_numpy() == pytest.approx(INJECTED_MG, rel=1e-3)


def test_growth_of_what_was_injected_is_named_and_can_be_replaced(tmp_path):
    growing = network(tmp_path, f"{CHAIN}[REACTIONS]\nGlobal Bulk 2")
    with pytest.warns(ModelWarning, match="more is drunk than was injected. Give decay_per_day"):
        assert sensors.simulate_events(growing).table.mass_mg["R@0"] > 1.05 * INJECTED_MG

    conservative = sensors.simulate_events(growing, decay_per_day=0)
    assert conservative.table.mass_mg["R@0"] == pytest.approx(INJECTED_MG, rel=1e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_nothing_is_drunk_while_a_node_is_cut_off(tmp_path, engine):
    shut = network(
        tmp_path, CHAIN + "[CONTROLS]\nLINK p2 CLOSED AT TIME 1\nLINK p2 OPEN AT TIME 5\n"
    )
    with pytest.warns(ModelWarning, match="at times cut off .*: B, C"):
        events = sensors.simulate_events(shut, engine=engine)
    consumed_share = events.table.mass_mg.to_numpy() / INJECTED_MG
    assert consumed_share == pytest.approx([1, 0.5, 0.5, 1], rel=0.01)
    assert events.table.volume_m3["C@0"] == pytest.approx(0.004 * 3600, rel=1e-3)
    with pytest.warns(ModelWarning, match="cut off"):
        flows = sensors.sample_flows(shut, hours=[2, 6], samples=2, rng=0)
    assert flows.directions.to_numpy().tolist() == [[1, 0, 0], [1, 1, 1]]


def test_a_node_that_is_always_cut_off(tmp_path):
    with pytest.warns(ModelWarning, match="at times cut off .*: C"):
        events = sensors.simulate_events(network(tmp_path, CHAIN + "[STATUS]\np3 Closed"))
    assert events.table.mass_mg.to_numpy() / INJECTED_MG == pytest.approx([1, 1, 0, 1], rel=1e-3)


def hard_to_balance(tmp_path, options):
    """A loop that needs several trials in its first period, and then starts from that solution."""
    loop = "[PIPES]\np4 A C 300 100 90\n[TIMES]\nHydraulic Timestep 0:10"
    return network(tmp_path, f"{CHAIN}{options}\n{loop}")


@pytest.mark.parametrize("engine", ENGINES)
def test_a_few_unbalanced_periods_are_named_where_the_file_continues(tmp_path, engine):
    exact = sensors.simulate_events(hard_to_balance(tmp_path, ""), engine=engine)
    with pytest.warns(ModelWarning, match="unbalanced at hour 0. The file says to continue"):
        events = sensors.simulate_events(
            hard_to_balance(tmp_path, "Trials 2\nUnbalanced Continue"), engine=engine
        )
    assert events.table.mass_mg.to_numpy() == pytest.approx(
        exact.table.mass_mg.to_numpy(), rel=0.01
    )


@pytest.mark.filterwarnings("ignore:EPANET warns")
def test_many_unbalanced_periods_are_solved_again_or_refused(tmp_path, monkeypatch):
    with pytest.warns(ModelWarning, match="solved it with damping and an accuracy of 0.01"):
        sensors.simulate_events(
            hard_to_balance(tmp_path, "Trials 3\nUnbalanced Continue\nAccuracy 1e-5"), horizon_h=1
        )
    monkeypatch.setattr(hydraulics, "_REMEDIES", {"": {}})  # as if none helped
    with pytest.raises(InputError, match="do not balance at hour 0, even with damping"):
        sensors.simulate_events(
            hard_to_balance(tmp_path, "Trials 1\nUnbalanced Continue"), horizon_h=1
        )
