"""Pin a release: `python -m tests.released.snapshot COMMIT`, with that commit checked out.

This fills `tests/released/COMMIT/`. What is already there is kept, so no run of it can make a
failing test pass.
"""

import argparse

from tests.released import interface, manual
from tests.released.pinned import CHECKOUT, HERE, write_json
from tests.test_surface import HANDLES


def write_interface(path):
    """Write the public names, without the handles, which are internal."""
    handles = tuple(f".{handle}" for handle in HANDLES)
    names = interface.describe()
    write_json(path, {name: parameters for name, parameters in names.items() if not name.endswith(handles)})


PARTS = {
    "interface.json": write_interface,
    "examples.md": manual.write_examples,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="the release's short hash, which names its folder")
    folder = HERE / parser.parse_args().commit
    folder.mkdir(exist_ok=True)

    print(f"Pinning the code in {CHECKOUT}")
    for name, write in PARTS.items():
        if (folder / name).exists():
            print(f"Kept {name}")
        else:
            write(folder / name)
            print(f"Wrote {name}")


if __name__ == "__main__":
    main()
