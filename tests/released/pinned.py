"""Where the pinned releases are.

The first release, 5c38f8f, has its files in this folder. Each later one has a folder named after
its commit.
"""

import json
from pathlib import Path

import wqlab

HERE = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in HERE.glob("*/interface.json"))
CHECKOUT = Path(wqlab.__file__).parents[1]  # of the code that is being pinned, or tested


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def write_json(path, entries):
    """Write a mapping with one entry to a line."""
    lines = [f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
