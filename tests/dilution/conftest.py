import pytest

from wqlab import data_path, dilution


@pytest.fixture(scope="session")
def jijia():
    return dilution.read_case(data_path("dilution/jijia"))


@pytest.fixture
def river(tmp_path):
    """A maker of small cases: 40 km of uniform river with 3 m³/s, and two stations.

    Each of `joins_km` has a tributary with a dam, named r0, r1 and so on. Any other keyword names a
    table, and gives a pair of strings: the text to replace in its file, and the replacement.
    """

    def make(joins_km=(20,), full_m3_s=10, usable_m3="", **edits):
        tables = {
            "reaches": "river,start_km,end_km,bottom_width_m,side_slope,bed_slope,manning_n,"
            "dispersion_m2_s\nmain,0,40,8,1,0.0005,0.035,15\n",
            "inflows": "river,km,flow_m3_s\nmain,0,3\n",
            "reservoirs": "reservoir,tributary,joins_km,usable_volume_m3\n",
            "gates": "reservoir,opening,flow_m3_s\n",
            "stations": "station,km\nintake,30\nmouth,40\n",
            "spill": "spill_time,spill_km,mass_kg\n2024-05-17 06:00,2,5\n",
            "costs": "water_price_per_m3,max_damage,max_damage_mg_l\n0.2,1000000,0.15\n",
            "run": "horizon_h,cell_m\n48,250\n",
        }
        for number, km in enumerate(joins_km):
            dam = f"r{number}"
            tables["reaches"] += f"{dam}_creek,0,3,4,1,0.001,0.035,\n"
            tables["inflows"] += f"{dam}_creek,0,0.1\n"
            tables["reservoirs"] += f"{dam},{dam}_creek,{km},{usable_m3}\n"
            tables["gates"] += f"{dam},0,0\n{dam},1,{full_m3_s}\n"

        for name, text in tables.items():
            old, new = edits.get(name, ("", ""))
            assert old in text
            (tmp_path / f"{name}.csv").write_text(text.replace(old, new, 1), encoding="utf-8")
        return dilution.read_case(tmp_path)

    return make
