from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

matplotlib.use("Agg")
SAMPLES = Path(__file__).parents[2] / "shared" / "samples"


@pytest.fixture(scope="session")
def samples():
    """Other people's public files, which are not part of this repository."""
    if not SAMPLES.is_dir():
        pytest.skip("the public sample files are not beside this checkout")
    return SAMPLES


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
