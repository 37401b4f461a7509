"""What the command `rcsd` runs. It imports nothing slow until Ctrl-C can end it quietly."""

import os
import signal


def run() -> int:
    usual = signal.getsignal(signal.SIGINT)
    if usual is signal.default_int_handler:  # A job in the background ignores the signal, and should go on doing so.
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    from rcsd_planners.cli.main import main

    signal.signal(signal.SIGINT, usual)
    return main()
