"""Reading networks, and solving their flows for samples of the demands."""

import tempfile
import warnings

import numpy as np
import pytest

from wqlab import InputError, ModelWarning, data_path, sensors

EXAMPLE = data_path("sensors/example_network.inp")
SWITCHED = """[JUNCTIONS]
town 0 20
[RESERVOIRS]
main 50
spare 50
[PIPES]
feed main town 1000 150 100
backup spare town 1000 150 100 0 CLOSED
[CONTROLS]
LINK backup OPEN IF NODE town BELOW 33
[OPTIONS]
Units LPS
"""


def quick_plan(network):
    return sensors.place_on_pipes(network, 2, samples=4, fresh_samples=2, time_limit_s=1, rng=0)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_encodings_and_folders_leave_no_trace(tmp_path, monkeypatch, encoding, newline):
    folder = tmp_path / "réseau d'eau"
    scratch = tmp_path / "scratch space é"
    folder.mkdir()
    scratch.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    extra = "; été\n[OPTIONS]\nHYDRAULICS SAVE mine.hyd\n[REPORT]\nFILE mine.rpt\n[END]"
    path = folder / "town.INP"
    path.write_text(EXAMPLE.read_text().replace("[END]", extra), encoding=encoding, newline=newline)
    assert quick_plan(path).objective == quick_plan(EXAMPLE).objective
    assert list(folder.iterdir()) == [path]
    assert not list(scratch.iterdir())


def test_a_wntr_model_and_wntrs_own_solver_agree_with_us():
    import wntr

    model = wntr.network.WaterNetworkModel("Net1")
    flows = sensors.sample_flows(model, hours=[0, 14], samples=1, spread=0)
    wntr_flows = wntr.sim.WNTRSimulator(model).run_sim().link["flowrate"]
    for pattern, hour in ((1, 0), (2, 14)):
        expected = np.sign(wntr_flows.loc[hour * 3600].round(6))
        assert flows.directions.loc[pattern].to_dict() == expected.to_dict()


def test_a_tripped_pressure_switch_does_not_reach_the_next_sample(tmp_path):
    path = tmp_path / "switched.inp"
    path.write_text(SWITCHED)
    flows = sensors.sample_flows(path, spread=0.2, samples=40, rng=0)
    pattern_of_sample = flows._patterns.pattern[:, 0]
    backup_runs = flows.directions["backup"].to_numpy()[pattern_of_sample] == 1
    demand = flows.samples["town"].to_numpy()
    assert demand[backup_runs].min() > demand[~backup_runs].max()


def test_workers_do_not_change_the_flows():
    ky4 = sensors.example_network("ky4")
    serial = sensors.sample_flows(ky4, samples=450, rng=0, n_jobs=1)
    parallel = sensors.sample_flows(ky4, samples=450, rng=0, n_jobs=2)
    assert serial.frequencies.equals(parallel.frequencies)


def test_errors_name_their_cause(tmp_path):
    path = tmp_path / "broken.inp"
    path.write_text(SWITCHED.replace("feed main town", "feed main twon"))
    with pytest.raises(InputError, match=r"undefined node twon in \[PIPES\].*line 7"):
        sensors.read_network(path)
    path.write_text(SWITCHED + "Trials 1\nUnbalanced Continue\n")
    with pytest.raises(InputError, match="do not balance at hour 0"):
        quick_plan(path)
    with pytest.raises(InputError, match="not an EPANET input file"):
        sensors.read_network(data_path("monitoring/river_a.csv"))


@pytest.mark.parametrize(
    ("name", "nodes", "links"),
    [
        ("BWSN_Network_1.inp", 129, 178),
        ("BWSN_Network_2.inp", 12527, 14831),
        ("BIN.inp", 447, 454),
        ("CTOWN.INP", 396, 444),
        ("FFCL-1.INP", 112, 126),
        ("L-TOWN.inp", 785, 909),
        ("MICROPOLIS_v1.inp", 1577, 1619),
        ("PES.inp", 71, 99),
    ],
)
@pytest.mark.slow
def test_public_networks_run(samples, name, nodes, links):
    network = sensors.read_network(samples / "epanet" / name)
    assert (len(network.nodes), len(network.links)) == (nodes, links)
    plan = quick_plan(network)
    assert len(plan.sensors) == 2
    assert 0 < plan.bound <= plan.objective
    plan.plot()


def test_public_networks_with_faults(samples):
    folder = samples / "epanet"
    original = quick_plan(sensors.example_network("Net3"))
    saved = quick_plan(folder / "Net3_saved_by_epanet23.inp")
    assert saved.sensors == original.sensors
    assert saved.objective == pytest.approx(original.objective)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        quick_plan(folder / "HAN.inp")
    assert len(caught) == 1 and "negative pressures" in str(caught[0].message)
    assert quick_plan(folder / "GOY.inp").sensors  # its pump lacks the word POWER
    with pytest.raises(InputError, match=r"\[CONTROL\].*line 392"):
        sensors.read_network(folder / "BELL_CL1.INP")
