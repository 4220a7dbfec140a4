"""Run the benchmarks, and rewrite their rows in docs/performance.md."""

import argparse
import os
import re
from importlib import import_module
from pathlib import Path

PARTS = ("sensors", "events", "dilution", "allocation", "monitoring", "rivers")
PAGE = Path(__file__).parents[1] / "docs" / "performance.md"


def duration(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 0.1 else f"{seconds:.3g} s"


def line(part, row):
    peer = f"{row.peer_name}: {duration(row.peer.seconds)}" if row.peer else ""
    ratio = f"{row.peer.seconds / row.ours.seconds:,.1f}" if row.peer else ""
    growth = f"{row.tenfold.seconds / row.ours.seconds:.1f}" if row.tenfold else ""
    cells = [part, row.task, duration(row.ours.seconds), peer, ratio, f"{row.ours.peak_mb:,.0f} MB", growth, row.note]
    return "| " + " | ".join(cells) + " |\n"


def main():
    parser = argparse.ArgumentParser("make bench ARGS=")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    os.environ["WQLAB_PROGRESS"] = "0"
    for part in parser.parse_args().parts or PARTS:
        lines = []
        for row in import_module(f"benchmarks.{part}").rows():
            lines.append(line(part, row))
            print(lines[-1], end="", flush=True)
        before, *after = re.split(rf"(?m)(?:^\| {part} \|.*\n)+", PAGE.read_text(encoding="utf-8"))
        PAGE.write_text(before + "".join(lines + after), encoding="utf-8")


if __name__ == "__main__":
    main()
