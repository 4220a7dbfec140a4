"""Where other people's public files are, if they are anywhere. docs/contributing.md lists them."""

import os
from pathlib import Path

SAMPLES = Path(os.environ.get("WQLAB_SAMPLES", Path(__file__).parents[2] / "shared" / "samples"))
