"""What every child process of a node or of `process` does first."""

import multiprocessing
import os
import signal
import threading


def end_with_parent() -> None:
    """However the parent ends. Ctrl-C is left to the parent."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
