"""The notebook that is running, if there is one. A script never pays for importing IPython."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from IPython.core.interactiveshell import InteractiveShell


def running_shell() -> "InteractiveShell | None":
    """Return IPython's shell, or None in a script."""
    ipython = sys.modules.get("IPython")
    return ipython.get_ipython() if ipython else None


def display(output: dict[str, str]) -> None:
    """Show an output, given by MIME type. A script prints its plain text."""
    if running_shell() is None:
        print(output["text/plain"])
        return
    import IPython.display

    IPython.display.display(output, raw=True)
