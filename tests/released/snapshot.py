"""Pin a release: `python -m tests.released.snapshot COMMIT`, with that commit checked out.

This fills `tests/released/COMMIT/`. What is already there is kept, so no run of it can make a
failing test pass.
"""

import argparse
import shutil
import tempfile
from functools import partial
from pathlib import Path

from tests.released import interface, manual, notebook_runs, stored_files, stored_results
from tests.released.pinned import CHECKOUT, HERE, write_json
from tests.test_surface import HANDLES


def write_interface(path):
    """Write the public names, without the handles, which are internal."""
    handles = tuple(f".{handle}" for handle in HANDLES)
    names = interface.describe()
    write_json(
        path, {name: parameters for name, parameters in names.items() if not name.endswith(handles)}
    )


def copy_notebooks(folder):
    shutil.copytree(CHECKOUT / "notebooks/your_data", folder, ignore=shutil.ignore_patterns(".*"))


def write_results(name, path):
    release = path.parents[1]
    write_json(path, stored_results.RESULTS[name](release / "files"))


def write_report(name, path):
    release = path.parents[1]
    run = notebook_runs.RUNS[name]
    with tempfile.TemporaryDirectory() as scratch:
        output = notebook_runs.execute(run, release, Path(scratch))
        write_json(path, notebook_runs.record(run, output))


# Each part of a release's folder, and the function that writes it. Later ones read earlier ones.
PARTS = {
    "interface.json": write_interface,
    "examples.md": manual.write_examples,
    "files": stored_files.write,
    **{f"results/{name}.json": partial(write_results, name) for name in stored_results.RESULTS},
    "notebooks": copy_notebooks,
    **{f"reports/{name}.json": partial(write_report, name) for name in notebook_runs.RUNS},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="the release's short hash, which names its folder")
    release = HERE / parser.parse_args().commit

    print(f"Pinning the code in {CHECKOUT}")
    for name, write in PARTS.items():
        path = release / name
        if path.exists():
            print(f"Kept {name}")
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            write(path)
            print(f"Wrote {name}")


if __name__ == "__main__":
    main()
