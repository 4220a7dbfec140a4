"""wqlab in a new environment, far from this checkout."""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.install
ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_init_then_reproduce(tmp_path, source):
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True)
        (requirement,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env", with_pip=True)
    scripts = tmp_path / "env" / "bin"
    study = tmp_path / "my study"
    subprocess.run(
        [
            scripts / "pip",
            "install",
            "--quiet",
            "--no-compile",
            "--constraint",
            ROOT / "constraints.txt",
            requirement,
        ],
        check=True,
    )

    # A kernel named python3 from some other environment must not be used.
    stray = tmp_path / "jupyter" / "kernels" / "python3"
    stray.mkdir(parents=True)
    (stray / "kernel.json").write_text(
        json.dumps({"argv": ["false"], "display_name": "Stray", "language": "python"})
    )
    options = {"check": True, "env": os.environ | {"JUPYTER_PATH": str(tmp_path / "jupyter")}}
    subprocess.run(
        [scripts / "wqlab", "run", "sensors", "-p", "output_dir", "anywhere"],
        cwd=tmp_path,
        **options,
    )
    subprocess.run([scripts / "wqlab", "init", study], **options)
    subprocess.run([scripts / "wqlab", "reproduce", "monitoring"], cwd=study, **options)
    assert "proven optimal" in (tmp_path / "anywhere" / "report.html").read_text(encoding="utf-8")
    assert "<math" in next(study.glob("runs/*/monitoring/04_monitoring.html")).read_text(
        encoding="utf-8"
    )
    for name in ("table_2.csv", "table_7b.csv"):
        assert (study / "figures/monitoring" / name).read_bytes() == (
            ROOT / "figures/monitoring" / name
        ).read_bytes()
