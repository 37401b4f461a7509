"""Ctrl-C for a process that is busy in compiled code, where Python cannot raise KeyboardInterrupt."""

import os
import signal
import socket
import threading
import time

_GRACE_SECONDS = 1.3


def stop_soon_after_ctrl_c() -> None:
    """From now on, end the process if it has not ended by itself shortly after Ctrl-C. All our writes are atomic."""
    listener, alarm = socket.socketpair()
    alarm.setblocking(False)
    signal.set_wakeup_fd(alarm.fileno(), warn_on_full_buffer=False)

    def watch() -> None:
        with listener, alarm:
            while signal.SIGINT not in listener.recv(64):
                pass
            time.sleep(_GRACE_SECONDS)
            os._exit(130)

    threading.Thread(target=watch, daemon=True).start()
