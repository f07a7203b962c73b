"""The `nearflow` command."""

import os
import signal
import sys
from typing import NoReturn

from ._native import run_command


def main() -> NoReturn:
    # Python's own handler would wait for the command to end. One that was inherited stays.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # The command's threads may still be waiting for input, so there is nothing to gain by a tidy exit.
    os._exit(run_command(["nearflow", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
