"""What a local worker does first, before it loads the simulator."""

import contextlib
import os
import signal
import threading
from multiprocessing.connection import Connection

from linksim.garbage import collect_seldom


def start_worker(parent: Connection) -> None:
    """Ctrl-C is the parent's to handle, and a worker must not outlive a parent that is killed."""

    def watch() -> None:
        # The pipe closes when the parent dies, on every system. Windows keeps naming a dead parent's process.
        with contextlib.suppress(EOFError, OSError):
            parent.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    collect_seldom()
