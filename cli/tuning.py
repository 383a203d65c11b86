"""Settings of the process that must be made before numpy is loaded."""

import ctypes
import gc
import os
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # mallopt's parameter numbers, from glibc's malloc.h


def tune_process() -> None:
    """One thread for linear algebra, fewer garbage collections, and a heap that is kept."""
    # Our matrices are small, and we use cores through processes: threads would only contend.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    gc.set_threshold(5000)  # we make many small records, and hardly any cycles
    # Else glibc hands each work array back to the kernel, and the next has to be faulted in.
    with suppress(OSError, AttributeError):
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 16 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 32 * 2**20)
