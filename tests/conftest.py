import matplotlib
import matplotlib.pyplot as plt
import pytest

from benchmarks.samples import SAMPLES

matplotlib.use("Agg")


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
