"""The command's exit statuses."""

SUCCESS = 0
FAILURE = 1  # a cell failed, Python died, or a scorecard changed
BAD_INPUT = 2
INTERRUPTED = 130  # the shell's convention: 128 plus the number of SIGINT
