"""Open a private copy of a network in EPANET, and turn its errors into messages."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from epanet_plus import EpanetAPI

from wqlab._core._errors import InputError
from wqlab._core._scratch import scratch_folder
from wqlab._io.cells import is_number
from wqlab._io.sections import Line, data_lines, edit_lines

_WARNING_CODES = [1, 2, 3, 4, 5, 6]


@dataclass(frozen=True)
class InputFile:
    name: str
    text: str
    codec: str = "utf-8"  # EPANET's limits on names and lines are in bytes
    option: str = (
        ""  # a line for [OPTIONS], kept apart so that line numbers stay those of the user's file
    )

    def edited(
        self, change: Callable[[Line], Iterable[object] | None], *sections: str
    ) -> "InputFile":
        return replace(self, text=edit_lines(self.text, data_lines(self.text, sections), change))

    def without_external_files(self) -> "InputFile":
        """Without the lines by which EPANET would read or write other files. Line numbers stay."""
        return replace(self, text=self.text.replace("\0", "")).edited(
            _sealed, "PUMPS", "OPTIONS", "REPORT"
        )

    def names(self, *sections: str) -> tuple[str, ...]:
        """In EPANET's order. Its own functions can return only names that are UTF-8."""
        return tuple(line.words[0] for line in data_lines(self.text) if line.section in sections)


def _sealed(line: Line) -> list[str] | None:
    keyword, section = line.words[0].upper(), line.section
    if section == "PUMPS" and len(line.words) == 4 and is_number(line.words[3]):
        return [
            *line.words[:3],
            "POWER",
            line.words[3],
        ]  # EPANET 2.2 reads it so, and 2.3 skips the number
    names_a_file = (section == "OPTIONS" and keyword.startswith(("HYDR", "MAP"))) or (
        section == "REPORT" and keyword.startswith(("FILE", "STATUS"))
    )
    return [] if names_a_file else None


@contextmanager
def open_project(file: InputFile) -> Iterator[EpanetAPI]:
    """EPANET's errors come out as `InputError`s. Its warnings are left in `get_last_error_code()`."""
    with scratch_folder() as folder:
        inp, report, output, flows = (
            folder / f"network.{suffix}" for suffix in ("inp", "rpt", "out", "hyd")
        )
        # Unless told where, EPANET keeps its hydraulics in the working directory.
        head = os.fsencode(f'[OPTIONS]\n{file.option}\nHYDRAULICS SAVE "{flows}"\n[TITLE]\n')
        inp.write_bytes(head + f"{file.text}\n".encode(file.codec))
        api = EpanetAPI(use_project=True, ignore_error_codes=_WARNING_CODES)
        api.createproject()
        problem = f"EPANET rejects {file.name}"
        try:
            api.open(str(inp), str(report), str(output))
            problem = f"EPANET cannot solve the hydraulics of {file.name}"
            yield api
        except RuntimeError as error:
            if not str(error).startswith("Error"):
                raise
            api.close()  # flushes the report
            raise InputError(f"{problem}:\n{_reported_errors(report, file) or error}") from None
        finally:
            api.deleteproject()


def _reported_errors(report: Path, file: InputFile) -> str:
    """EPANET quotes a faulty line without its number, or names a faulty pump without its line. Both are looked up."""
    lines = file.text.split("\n")
    numbers = {" ".join(line.split()): n for n, line in reversed(list(enumerate(lines, 1)))}
    pumps = {
        line.words[0]: lines[line.number]
        for line in data_lines(file.text)
        if line.section == "PUMPS"
    }
    found = re.findall(
        r"^ *(Error (?!200)\d+:.*)\n(?=(.*))", report.read_text(file.codec, "replace"), re.MULTILINE
    )
    messages = []
    for error, quoted in found[:5]:
        quoted = " ".join((pumps.get(error.split()[-1], "") if "pump" in error else quoted).split())
        messages.append(
            error.strip()
            + (f" line {numbers[quoted]}: {quoted}" if quoted and quoted in numbers else "")
        )
    return "\n".join(messages) + (
        f"\n... and {len(found) - 5} more errors" if len(found) > 5 else ""
    )
