"""Run the benchmarks, and rewrite their rows in docs/performance.md."""

import argparse
import os
import re
from importlib import import_module
from pathlib import Path

PARTS = (
    "commands",
    "sensors",
    "events",
    "dilution",
    "allocation",
    "monitoring",
    "rivers",
    "compilation",
)
PAGE = Path(__file__).parents[1] / "docs" / "performance.md"


def duration(seconds):
    if seconds < 0.1:
        return f"{seconds * 1000:.3g} ms"
    if seconds < 999:
        return f"{seconds:.3g} s"
    return f"{seconds:,.0f} s"


def line(part, row):
    ratio = row.peer.seconds / row.ours.seconds
    cells = [
        part,
        row.task,
        duration(row.ours.seconds),
        f"{row.peer_name}: {duration(row.peer.seconds)}",
        f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2g}",
        f"{row.ours.peak_mb:,.0f} MB",
        f"{row.growth:.1f}",
        row.note,
    ]
    return "| " + " | ".join(cells) + " |\n"


def lines_of(part):
    """Compilation has no peer and no growth, so it has a table of its own."""
    module = import_module(f"benchmarks.{part}")
    return module.lines() if part == "compilation" else (line(part, row) for row in module.rows())


def main():
    parser = argparse.ArgumentParser("make bench ARGS=")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    os.environ["WQLAB_PROGRESS"] = "0"
    for part in parser.parse_args().parts or PARTS:
        lines = []
        for text in lines_of(part):
            lines.append(text)
            print(text, end="", flush=True)
        before, *after = re.split(rf"(?m)(?:^\| {part} \|.*\n)+", PAGE.read_text(encoding="utf-8"))
        PAGE.write_text(before + "".join(lines + after), encoding="utf-8")


if __name__ == "__main__":
    main()
