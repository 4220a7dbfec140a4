"""The small files that a release stores for later ones. All but Antietam Creek is invented."""

import io
import shutil

import pandas as pd

from wqlab import data_path, rivers, sensors

# A fork, a side channel round an island, and a withdrawal at the town. No weirs.
BRANCHED_REACHES = """\
reach,upstream,downstream,length_m,flow_m3_s,slope,width_m,line
North,n,fork,5600,3,0.001,12,"LINESTRING (10 50.05, 10.02 50.02, 10.03 50)"
South,s,fork,4900,1.5,0.002,,"LINESTRING (10 49.96, 10.03 50)"
Middle,fork,split,7200,4.8,0.0008,16,"LINESTRING (10.03 50, 10.13 50)"
Main arm,split,join,3600,3.6,0.0007,14,"LINESTRING (10.13 50, 10.18 50)"
Side arm,split,join,4200,1.2,0.0006,,"LINESTRING (10.13 50, 10.155 50.01, 10.18 50)"
Town,join,town,6400,5,0.0006,18,"LINESTRING (10.18 50, 10.27 50)"
Lower,town,mouth,9300,4.4,0.0005,18,"LINESTRING (10.27 50, 10.4 50)"
"""
BRANCHED_PLACES = {
    "Works": "North",
    "Dam": "s",
    "Bridge": (10.06, 50.0),
    "Town intake": "town",
    "Farm intake": (10.37, 50.0),
}

PLAIN_REACHES = """\
reach,upstream,downstream,length_m,flow_m3_s,velocity_m_s
Upper,source,a,8000,2,0.35
Middle,a,b,12000,2.6,
Lower,b,mouth,9000,3.1,0.3
"""

IMPOUNDED_REACHES = """\
reach,upstream,downstream,length_m,flow_m3_s,slope,width_m,manning_n,weir_height_m,kind,pool_volume_m3
Upper,source,a,6000,4,0.001,15,0.035,,,
Mill reach,a,weir,4000,4,0.0005,15,0.035,2,,
Race,weir,inlet,3000,4.2,0.001,15,0.035,,,
Lake,inlet,outlet,1500,4.2,,,,,pool,120000
Lower,outlet,mouth,5000,4.5,0.0008,16,0.035,,,
"""

# Its river is the saved `branched`. The safe flow is below what the dam can bring.
CASE = {
    "reservoirs": "reservoir,place,max_flow_m3_s,usable_volume_m3\nSouth dam,Dam,12,400000\n",
    "stations": "station,limit_mg_l\nTown intake,0.15\nFarm intake,0.12\n",
    "spill": "spill_time,spill_at,mass_kg,spill_duration_h\n2027-03-14 06:30,Works,12,0.5\n",
    "safe_flows": "name,place,safe_flow_m3_s\nLow bridge,Bridge,14\n",
}
READINGS = {
    "place": "Bridge",
    "hours": [4, 4.5, 5, 5.5, 6, 7],
    "mg_l": [0.06, 0.29, 0.43, 0.32, 0.16, 0.03],
}

# Its river is the saved `branched` too.
BASIN_ON_NODES = {
    "dischargers": (
        "discharger,place,flow_m3_s,bod_kg_day,ammonia_kg_day\nCannery,Works,0.1,5000,150\nSewage,fork,0.3,7000,500\n"
    ),
    "technologies": (
        "discharger,technology,cost,removal,ammonia_removal\n"
        "Cannery,As today,0,0,0\nCannery,Lagoon,0.4,0.6,0.2\nCannery,Filters,1,0.9,0.7\n"
        "Sewage,As today,0,0,0\nSewage,Secondary,0.7,0.7,0.3\nSewage,Nitrification,1.5,0.92,0.9\n"
    ),
    "settings": (
        "temperature_c,decay_per_day,nitrification_per_day,background_bod_mg_l\n22,0.4,0.3,1.5\n"
    ),
}

DETECTION_TIMES = """\
spill,Mill,Ford,Quay,Lock
Tannery,20,75,140,inf
Depot,inf,15,80,190
Garage,inf,inf,25,120
Farm,inf,inf,inf,35
Road,45,100,inf,inf
"""


def write(folder):
    folder.mkdir()
    write_rivers(folder)
    write_sensor_files(folder)
    (folder / "times.csv").write_text(DETECTION_TIMES, encoding="utf-8")

    write_tables(folder / "case", CASE)
    shutil.copytree(folder / "branched", folder / "case", dirs_exist_ok=True)
    pd.DataFrame(READINGS).to_csv(folder / "case/readings.csv", index=False)

    write_tables(folder / "basin_on_nodes", BASIN_ON_NODES)
    shutil.copytree(data_path("allocation/alder_creek"), folder / "alder_creek")
    shutil.copyfile(data_path("allocation/alder_creek_survey.csv"), folder / "survey.csv")


def write_tables(folder, tables):
    folder.mkdir()
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")


def river_from(text):
    return rivers.read_river(pd.read_csv(io.StringIO(text)))


def write_rivers(folder):
    river_from(PLAIN_REACHES).save(folder / "plain")
    river_from(BRANCHED_REACHES).with_places(BRANCHED_PLACES).save(folder / "branched")
    river_from(IMPOUNDED_REACHES).save(folder / "impounded")

    dye = pd.read_csv(data_path("rivers/antietam_dye.csv")).query("place in ['S1', 'S2']")
    dye.to_csv(folder / "dye.csv", index=False)
    creek = rivers.read_river(data_path("rivers/antietam"))
    rivers.calibrate(creek, dye, spill_at="Injection", mass_kg=10).river.save(folder / "calibrated")


def write_sensor_files(folder):
    shutil.copyfile(data_path("sensors/example_network.inp"), folder / "town.inp")
    network = sensors.read_network(folder / "town.inp")
    health = sensors.Health(ld50_mg_kg=5, dose_level_mg=2)
    events = sensors.simulate_events(network, start_times_min=[0, 120], horizon_h=12, health=health)
    events.save(folder / "events_with_health.npz")

    sampled = sensors.simulate_events(network, horizon_h=12, demand_samples=3, rng=0)
    sampled.save(folder / "sampled_events.npz")
    sampled.impacts("volume", delay_min=30).save(folder / "sampled_impacts.npz")
