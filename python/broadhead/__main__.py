"""The `broadhead` command, also run by `python -m broadhead`."""

import os
import signal
import sys

from . import _native


def main() -> int:
    """Runs the command that the process's arguments name, and gives its exit status."""
    # Python's handler only sets a flag, which nothing would read until the command has ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # `broadhead cluster` starts more of this command.
    os.environ["BROADHEAD_PYTHON"] = sys.executable
    return _native.run_command(sys.argv[1:])


if __name__ == "__main__":
    sys.exit(main())
