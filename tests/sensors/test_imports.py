"""Each step loads only the heavy libraries that it uses."""

import pytest

from tests.test_architecture import loaded_by
from wqlab import sensors

NEVER = {"pyomo", "wntr", "networkx", "ipywidgets", "pyswmm"}
READ = "from wqlab import sensors; network = sensors.example_network('Net1')"


def test_reading_a_network_loads_no_compiler_or_solver():
    assert not loaded_by(READ) & {*NEVER, "numba", "highspy", "joblib", "scipy.stats"}


def test_a_study_at_nodes_loads_nothing_of_the_study_on_pipes():
    loaded = loaded_by(
        f"{READ}; sensors.place_at_nodes(sensors.simulate_events(network).impacts(), 1)"
    )
    assert {"numba", "highspy"} <= loaded
    assert not loaded & {*NEVER, "scipy.stats"}


def test_every_public_name_loads_and_no_other():
    assert [getattr(sensors, name).__name__ for name in sensors.__all__] == sensors.__all__
    with pytest.raises(AttributeError, match="place_on_nodes"):
        sensors.place_on_nodes  # noqa: B018
