import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import HealthCheck, settings

from benchmarks.samples import SAMPLES

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=12,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=300)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def samples():
    """Other people's public files, which are not part of this repository."""
    if not SAMPLES.is_dir():
        pytest.skip("the public sample files are absent; see docs/contributing.md")
    return SAMPLES


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
