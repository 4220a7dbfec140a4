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

_WARNING_CODES = [1, 2, 3, 4, 5, 6]  # EPANET has a solution in spite of these
_MAX_ERRORS_SHOWN = 5

# An error in EPANET's report, and the line after it. Error 200 says only that there were errors.
_REPORTED_ERROR = re.compile(r"^ *(Error (?!200)\d+:.*)\n(?=(.*))", re.MULTILINE)


@dataclass(frozen=True)
class InputFile:
    """The text of an EPANET input file. Edits keep the line numbers of the user's file."""

    name: str
    text: str
    codec: str = "utf-8"  # EPANET's limits on names and lines are in bytes
    extra_option: str = ""  # a line for [OPTIONS], kept out of the text so as not to renumber it

    def edited(
        self, change: Callable[[Line], Iterable[object] | None], *sections: str
    ) -> "InputFile":
        """Give each line of these sections the words that `change` returns, unless that is None."""
        lines = data_lines(self.text, sections)
        return replace(self, text=edit_lines(self.text, lines, change))

    def without_external_files(self) -> "InputFile":
        """Blank the lines by which EPANET would read or write other files.

        This also mends what EPANET 2.3 would misread: NUL characters, and a pump's bare power.
        """
        file = replace(self, text=self.text.replace("\0", ""))
        return file.edited(_mend_line, "PUMPS", "OPTIONS", "REPORT")

    def names(self, *sections: str) -> tuple[str, ...]:
        """Return the names that these sections define, in the order of the file."""
        return tuple(line.words[0] for line in data_lines(self.text) if line.section in sections)


def _mend_line(line: Line) -> list[str] | None:
    """Return the new words of a line: none to blank it, or None to leave it as it is."""
    keyword = line.words[0].upper()
    if line.section == "OPTIONS" and keyword.startswith(("HYDR", "MAP")):
        return []
    if line.section == "REPORT" and keyword.startswith(("FILE", "STATUS")):
        return []

    # EPANET 2.2 reads a bare number as the pump's power, and 2.3 skips it.
    if line.section == "PUMPS" and len(line.words) == 4:
        name, start_node, end_node, power = line.words
        if is_number(power):
            return [name, start_node, end_node, "POWER", power]
    return None


@contextmanager
def open_project(file: InputFile) -> Iterator[EpanetAPI]:
    """Open a file as an EPANET project, in a scratch folder.

    EPANET's errors are raised as `InputError`. Its warnings are left in `get_last_error_code()`.
    """
    with scratch_folder() as folder:
        input_path = folder / "network.inp"
        report_path = folder / "network.rpt"
        output_path = folder / "network.out"
        hydraulics_path = folder / "network.hyd"

        # Unless told where, EPANET keeps its hydraulics in the working directory.
        header = f'[OPTIONS]\n{file.extra_option}\nHYDRAULICS SAVE "{hydraulics_path}"\n[TITLE]\n'
        input_path.write_bytes(os.fsencode(header) + f"{file.text}\n".encode(file.codec))

        api = EpanetAPI(use_project=True, ignore_error_codes=_WARNING_CODES)
        api.createproject()
        problem = f"EPANET rejects {file.name}"
        try:
            api.open(str(input_path), str(report_path), str(output_path))
            problem = f"EPANET cannot solve the hydraulics of {file.name}"
            yield api
        except RuntimeError as error:
            if not str(error).startswith("Error"):  # so it is not EPANET's
                raise
            api.close()  # flushes the report
            details = _reported_errors(report_path, file) or error
            raise InputError(f"{problem}:\n{details}") from None
        finally:
            api.deleteproject()


def _reported_errors(report_path: Path, file: InputFile) -> str:
    """List the errors in EPANET's report, each with the line of the file that is at fault.

    EPANET quotes a faulty line without its number, and names a faulty pump without its line.
    """
    lines = file.text.split("\n")
    line_numbers: dict[str, int] = {}
    for number, text in enumerate(lines, 1):
        line_numbers.setdefault(_single_spaced(text), number)
    pump_lines = {line.words[0]: lines[line.number] for line in data_lines(file.text, ["PUMPS"])}

    errors = _REPORTED_ERROR.findall(report_path.read_text(file.codec, "replace"))
    messages = []
    for error, faulty_line in errors[:_MAX_ERRORS_SHOWN]:
        if "pump" in error:
            pump = error.split()[-1]
            faulty_line = pump_lines.get(pump, "")
        faulty_line = _single_spaced(faulty_line)

        message = error.strip()
        if faulty_line and faulty_line in line_numbers:
            message += f" line {line_numbers[faulty_line]}: {faulty_line}"
        messages.append(message)

    if len(errors) > _MAX_ERRORS_SHOWN:
        messages.append(f"... and {len(errors) - _MAX_ERRORS_SHOWN} more errors")
    return "\n".join(messages)


def _single_spaced(text: str) -> str:
    return " ".join(text.split())
