"""`python -m wqlab` is the `wqlab` command."""

import sys

from wqlab._commands.cli import main

if __name__ == "__main__":
    sys.exit(main())
