"""Open a network in EPANET in a scratch folder, and turn its codes into messages."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from epanet_plus import EpanetAPI
from epanet_plus import EpanetConstants as EN

from wqlab._errors import InputError, warn
from wqlab._io.sections import data_lines
from wqlab._scratch import scratch_folder

UNBALANCED = 1
_HELD_TRIALS = 10
_WARNINGS = {
    2: "balanced at some times only with the statuses of its links held fixed",
    3: "has demands that are cut off from every source",
    4: "has pumps that cannot deliver enough flow or head",
    5: "has valves that cannot deliver enough flow",
    6: "has negative pressures",
}


@dataclass(frozen=True)
class InputFile:
    name: str
    text: str

    @classmethod
    def sealed(cls, name: str, text: str) -> "InputFile":
        """Without the lines by which EPANET would read or write other files. Line numbers stay."""
        lines = text.replace("\0", "").split("\n")
        for line in data_lines(text):
            keyword = line.words[0].upper()
            if (line.section.startswith("OPTION") and keyword.startswith(("HYDR", "MAP"))) or (
                line.section.startswith("REPORT") and keyword.startswith(("FILE", "STATUS"))
            ):
                lines[line.number] = ""
        return cls(name, "\n".join(lines))


@contextmanager
def opened(file: InputFile) -> Iterator[EpanetAPI]:
    """EPANET's errors come out as `InputError`s. Its warnings are left in `get_last_error_code()`."""
    with scratch_folder() as folder:
        inp, report, output, flows = (folder / f"network.{suffix}" for suffix in ("inp", "rpt", "out", "hyd"))
        # Unless told where, EPANET keeps its hydraulics in the working directory.
        inp.write_text(f'[OPTIONS]\nHYDRAULICS SAVE "{flows}"\n[TITLE]\n{file.text}\n', encoding="utf-8")
        api = EpanetAPI(use_project=True, ignore_error_codes=[UNBALANCED, *_WARNINGS])
        api.createproject()
        try:
            try:
                api.open(str(inp), str(report), str(output))
            except RuntimeError as error:
                api.close()  # flushes the report
                raise InputError(f"EPANET rejects {file.name}:\n{_input_errors(report, file) or error}") from None
            # Where the file says to stop if valves keep switching, first try holding them. EPANET then warns.
            if api.getoption(EN.EN_UNBALANCED) < 0:
                api.setoption(EN.EN_UNBALANCED, _HELD_TRIALS)
            try:
                yield api
            except RuntimeError as error:
                if not str(error).startswith("Error"):
                    raise
                raise InputError(f"EPANET cannot solve the hydraulics of {file.name}. {error}.") from None
        finally:
            api.deleteproject()


def solve(api: EpanetAPI) -> tuple[int, int]:
    """Solve the current period. Returns its time in seconds, and EPANET's warning code or 0."""
    api._reset_error()
    return api.runH(), api.get_last_error_code()


def unbalanced(name: str, time_s: int) -> InputError:
    return InputError(
        f"EPANET cannot solve the hydraulics of {name}: they do not balance at hour {time_s / 3600:.4g}. "
        "Raise Trials in its [OPTIONS], or check its controls."
    )


def warn_of(codes: set[int], name: str) -> None:
    if found := [text for code, text in _WARNINGS.items() if code in codes]:
        warn(f"EPANET warns that {name} {', and '.join(found)}. Its flows are used as they are.")


def _input_errors(report: Path, file: InputFile) -> str:
    """EPANET quotes each faulty line without its number, so that is looked up."""
    numbers = {" ".join(line.split()): n for n, line in reversed(list(enumerate(file.text.split("\n"), 1)))}
    found = re.findall(r"^ *(Error (?!200)\d+:.*)\n(?! *Error)(.*)", report.read_text("utf-8", "replace"), re.MULTILINE)
    messages = []
    for error, line in found[:5]:
        line = " ".join(line.split())
        messages.append(error.strip() + (f" line {numbers[line]}: {line}" if line and line in numbers else f" {line}"))
    return "\n".join(messages) + (f"\n... and {len(found) - 5} more errors" if len(found) > 5 else "")
