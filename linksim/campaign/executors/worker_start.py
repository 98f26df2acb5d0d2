"""What a local worker does first, before it loads the simulator."""

import contextlib
import os
import signal
import threading
from multiprocessing.connection import Connection

from linksim.process_tuning import tune_own_process


def start_worker(parent: Connection) -> None:
    """Prepare a worker process. Ctrl-C is the parent's to handle, and a worker must not outlive a killed parent."""

    def end_with_parent() -> None:
        # The pipe closes when the parent dies, on every system. Windows keeps naming a dead parent's process.
        with contextlib.suppress(EOFError, OSError):
            parent.recv_bytes()
        os.kill(os.getpid(), signal.SIGTERM)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    tune_own_process()
