"""The `nearbit` command, also as `python -m nearbit`."""

import signal
import sys

from . import _nearbit


def main() -> int:
    """Runs the command line on `sys.argv`, and returns its exit status."""
    # Python's handler would hold Ctrl-C back until the command had ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _nearbit.run_command(["nearbit", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
