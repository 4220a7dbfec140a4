"""Any model that SWMM runs. Each is compared with its plain twin, or with SWMM itself."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pyswmm import Simulation

from wqlab import InputError, ModelWarning, monitoring

MODEL = """[OPTIONS]
FLOW_UNITS CMS
FLOW_ROUTING DYNWAVE
START_DATE 05/01/2021
END_DATE 05/01/2021
END_TIME 12:00
ROUTING_STEP 10
[JUNCTIONS]
top 11.0 3
mid 10.5 3
[OUTFALLS]
end 10 FREE
[CONDUITS]
c0 top mid 250 .03 0 0
c1 mid end 250 .03 0 0
[XSECTIONS]
c0 RECT_OPEN 2 3 0 0
c1 RECT_OPEN 2 3 0 0
"""
FLOW = '[INFLOWS]\ntop FLOW "" FLOW 1 1 1\n'
CATCHMENT = """[RAINGAGES]
G INTENSITY 1:00 1 TIMESERIES rain
[TIMESERIES]
rain 0:00 20 1:00 20 2:00 20 3:00 20 11:00 20
[SUBCATCHMENTS]
S G top 10 80 200 1 0
T G mid 10 80 200 1 0
[SUBAREAS]
S .01 .1 1 2 25 OUTLET
T .01 .1 1 2 25 OUTLET
[INFILTRATION]
S 50 5 4 7 0
T 50 5 4 7 0
"""
GROUND = """[AQUIFERS]
aq .5 .15 .3 5 10 15 .35 14 .002 0 11.5 .3
[GROUNDWATER]
S aq top 14 .01 1 0 0 0 0 *
[LANDUSES]
town
"""
SALT = "[POLLUTANTS]\nsalt MG/L 5 0 0 0\n"
PEAK_MG_L = 10 / 3.6  # 10 kg in an hour of 1 m³/s

pytestmark = pytest.mark.filterwarnings("ignore:SWMM's arrivals")


@pytest.fixture(autouse=True, params=["batch", "swmm"])
def by_each_engine(request, monkeypatch):
    monkeypatch.setattr(
        monitoring, "simulate_spills", partial(monitoring.simulate_spills, engine=request.param)
    )


def spills_of(folder, text, encoding="utf-8", **options):
    path = folder / "model.inp"
    path.write_bytes(text.encode(encoding))
    return monitoring.simulate_spills(path, encoding=encoding, **({"start_h": 3} | options))


def run_swmm(folder, text):
    (folder / "first.inp").write_text(text)
    with Simulation(str(folder / "first.inp")) as run:
        for _ in run:
            pass


def assert_same(spills, plain, rel=1e-4):
    assert spills.peaks_mg_l.to_numpy() == pytest.approx(
        plain.peaks_mg_l.to_numpy(), rel=rel, abs=1e-6
    )
    assert np.array_equal(spills.detection_times(1), plain.detection_times(1))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [(name, "utf-8") for name in ('MH_24"', "ALL", "none", "FILE", "hotstart.dat", "a[1]", "É")]
    + [("Mühle", "cp1252"), ("浄水場", "shift_jis")],
)
def test_any_name(tmp_path, name, encoding):
    text = (MODEL + FLOW).replace("top", name).replace("c0", name)
    if name == "É":  # SWMM ignores the case of English letters only, so é is another node
        text = text.replace("mid", "é")

    spills = spills_of(tmp_path, text, encoding, max_conduit_m=50)
    assert spills.sites[0] == name
    assert_same(spills, spills_of(tmp_path, MODEL + FLOW, max_conduit_m=50))

    by_name = spills_of(tmp_path, text, encoding, sites=name, spill_nodes=name)
    assert by_name.peaks_mg_l.iloc[0, 0] == pytest.approx(PEAK_MG_L, rel=1e-3)


def test_a_table_of_reaches_with_spaces_and_letter_case():
    reaches = pd.DataFrame(
        {"reach": ["Mill race", "b"], "upstream": ["Old mill", "A"], "downstream": ["A", "a"]}
    )
    river = monitoring.build_river(
        reaches.assign(length_m=300, width_m=3, slope=0.002, manning_n=0.03, flow_m3_s=1)
    )
    spills = monitoring.simulate_spills(river, start_h=3, spill_nodes="Old mill", max_conduit_m=50)
    times = spills.detection_times(1).loc["Old mill"]
    assert 0 == times["Old mill"] < times["A"] < times["a"] < 30
    spills.plot_map(stations="Old mill")


@pytest.mark.parametrize(
    "extra",
    [
        "[EVENTS]\n05/01/2021 00:00 05/01/2021 02:00\n05/01/2021 08:00 05/01/2021 10:00",
        "[OPTIONS]\nIGNORE_ROUTING YES\nIGNORE_QUALITY YES\nSKIP_STEADY_STATE YES",
        "[OPTIONS]\nFLOW_ROUTING NONE",
        "[OPTIONS]\nREPORT_START_DATE 05/01/2021\nREPORT_START_TIME 11:00\nREPORT_STEP 1:00",
        "[REPORT]\nDISABLED YES\nCONTINUITY NO\nAVERAGES YES\nNODES NONE",
        CATCHMENT.replace("TIMESERIES rain\n", "FILE lost.dat station MM\n")
        + "[OPTIONS]\nIGNORE_RAINFALL YES",
    ],
    ids=["events", "ignore", "none", "late report", "no report", "no rain and no rain file"],
)
def test_what_switches_routing_or_rain_off(tmp_path, extra):
    assert_same(spills_of(tmp_path, MODEL + FLOW + extra), spills_of(tmp_path, MODEL + FLOW))


@pytest.mark.parametrize("pollutants", ["", SALT], ids=["no pollutant", "salt"])
def test_a_runoff_file(tmp_path, pollutants):
    text = MODEL + FLOW + CATCHMENT + pollutants
    run_swmm(tmp_path, text + "[FILES]\nSAVE RUNOFF flows.bin")
    dry = text.replace(" 20", " 0")  # so that the runoff can only have come from the file
    from_file = spills_of(tmp_path, dry + "[FILES]\nUSE RUNOFF flows.bin")
    assert_same(from_file, spills_of(tmp_path, text))


def test_rainfall_and_rdii_files(tmp_path):
    (tmp_path / "rain.dat").write_text("".join(f"st 2021 5 1 {hour} 0 20\n" for hour in range(5)))
    sewer = "[HYDROGRAPHS]\nuh G\nuh All Short .3 1 2\n[RDII]\nmid uh 20\n"
    text = MODEL + FLOW + CATCHMENT.replace("TIMESERIES rain\n", "FILE rain.dat st MM\n") + sewer
    plain = spills_of(tmp_path, text)
    run_swmm(tmp_path, text + f'[FILES]\nSAVE RAINFALL rain.bin\nSAVE RDII "{tmp_path}/rdii.bin"')
    (tmp_path / "rain.dat").unlink()
    assert_same(
        spills_of(tmp_path, text + "[FILES]\nUSE RAINFALL rain.bin\nUSE RDII rdii.bin"), plain
    )
    assert plain.peaks_mg_l.loc["top", "end"] < 0.6 * PEAK_MG_L


@pytest.mark.parametrize("max_conduit_m", [None, 50])
@pytest.mark.parametrize(
    "extra",
    [
        pytest.param("", id="channels"),
        pytest.param(CATCHMENT, id="runoff"),
        pytest.param(CATCHMENT + GROUND, id="groundwater"),
        pytest.param(CATCHMENT + GROUND + SALT, id="salt"),
    ],
)
def test_a_hot_start_gives_the_flows_of_the_run_that_it_continues(tmp_path, extra, max_conduit_m):
    steady_rain = " ".join(f"{hour}:00 20" for hour in range(3, 24))
    text = MODEL + FLOW + extra.replace("3:00 20 11:00 20", steady_rain)
    run_swmm(tmp_path, text + "[FILES]\nSAVE HOTSTART full.hsf")

    spill = {"spill_nodes": "top", "duration_h": 0.1, "max_conduit_m": max_conduit_m}
    hot = spills_of(tmp_path, text + "[FILES]\nUSE HOTSTART full.hsf", start_h=0, **spill)
    warm = spills_of(tmp_path, text, start_h=11.3, **spill)
    assert hot.peaks_mg_l.to_numpy() == pytest.approx(warm.peaks_mg_l.to_numpy(), rel=0.03)


def inflows_file(node):
    head = (
        f"SWMM5 Interface File\n\n3600\n1\nFLOW CMS\n1\n{node}\nNode Year Mon Day Hr Min Sec FLOW\n"
    )
    return head + "".join(f"{node} 2021 05 01 {hour} 00 00 0.9\n" for hour in range(14))


def test_an_inflows_file_in_a_code_page(tmp_path):
    text = (MODEL + "[DWF]\ntop FLOW 0.1\n[FILES]\nUSE INFLOWS up.txt").replace("top", "Mühle")
    (tmp_path / "up.txt").write_text(inflows_file("Mühle"), encoding="cp1252")
    spills = spills_of(tmp_path, text, "cp1252")
    assert spills.peaks_mg_l.iloc[0, 0] == pytest.approx(PEAK_MG_L, rel=1e-3)
    with pytest.warns(ModelWarning, match="SWMM drops their flow: M.hle"):
        spills_of(tmp_path, text, "utf-8")


def test_files_named_as_on_windows(tmp_path):
    text = MODEL + '[INFLOWS]\ntop FLOW q FLOW 1 1\n[TIMESERIES]\nq FILE "{}"'
    (tmp_path / "flow.dat").write_text("0 1\n12 1\n", encoding="utf-16")
    plain = spills_of(tmp_path, MODEL + FLOW)
    assert_same(spills_of(tmp_path, text.format(".\\FLOW.DAT")), plain)
    with pytest.warns(ModelWarning, match="flow.dat is used in its place"):
        assert_same(spills_of(tmp_path, text.format("C:\\my models\\flow.dat")), plain)
    with pytest.raises(InputError, match=r"line 22: it names C:\\lost.dat"):
        spills_of(tmp_path, text.format("C:\\lost.dat"))


def test_a_late_storm_and_a_horizon_past_the_inflows(tmp_path):
    text = MODEL + "[INFLOWS]\ntop FLOW q FLOW 1 1\n[TIMESERIES]\nq 0 0 7 0 7.5 1 12 1"
    spills = spills_of(tmp_path, text, start_h=None)
    assert not spills.dry
    assert re.search(r"at hour 7\.[567]", str(spills))
    with pytest.warns(ModelWarning, match="written for 12 h"):
        spills_of(tmp_path, text, start_h=8, horizon_h=13)
