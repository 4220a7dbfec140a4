"""Parse the command line, run the command, and turn bad input into a message of one line."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from wqlab import InputError, __version__
from wqlab._commands import exit_status
from wqlab._commands.interrupts import interruptible
from wqlab._core._workspace import PAPER_NOTEBOOKS


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, and return its exit status."""
    arguments = _parser().parse_args(argv)
    try:
        with interruptible():
            return _dispatch(arguments)
    except InputError as error:
        print(f"wqlab: {error}", file=sys.stderr)
        return exit_status.BAD_INPUT
    except KeyboardInterrupt:
        print("wqlab: interrupted", file=sys.stderr)
        return exit_status.INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "wqlab", description="A research workbench for water-quality decisions."
    )
    parser.add_argument("--version", action="version", version=f"wqlab {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    studies_help = f"any of {', '.join(PAPER_NOTEBOOKS)}"

    init = commands.add_parser("init", help="copy the notebooks and the example data into a folder")
    init.add_argument("folder", type=Path)

    reproduce = commands.add_parser(
        "reproduce", help="run the paper notebooks and rewrite figures/"
    )
    reproduce.add_argument("studies", nargs="*", metavar="STUDY", help=studies_help)
    reproduce.add_argument(
        "--check", action="store_true", help="fail if a scorecard's statuses would change"
    )

    compile_ = commands.add_parser(
        "compile", help="compile the kernels now, so that no later run waits for that"
    )
    compile_.add_argument("studies", nargs="*", metavar="STUDY", help=studies_help)

    run = commands.add_parser("run", help="run one notebook, with your parameters")
    run.add_argument(
        "notebook", help="a study, for its your-data notebook, or any notebook's name or path"
    )
    run.add_argument(
        "-p", nargs=2, action="append", default=[], dest="parameters", metavar=("NAME", "VALUE")
    )
    run.add_argument("--list", action="store_true", help="list the notebook's parameters, and stop")
    return parser


def _dispatch(arguments: argparse.Namespace) -> int:
    """Import and run the chosen command alone, so that none waits for another's libraries."""
    if arguments.command == "init":
        from wqlab._commands.init import init

        return init(arguments.folder)
    if arguments.command == "reproduce":
        from wqlab._commands.reproduce import reproduce

        return reproduce(arguments.studies, check=arguments.check)
    if arguments.command == "compile":
        from wqlab._commands.compile import compile_studies

        return compile_studies(arguments.studies)
    from wqlab._commands.run import run

    return run(arguments.notebook, arguments.parameters, list_only=arguments.list)
