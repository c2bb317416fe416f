"""What both executors do inside a worker process."""

import contextlib
import functools
import gc
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

# Workers already fill the cores, and a sum split over threads rounds differently.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_unpacked = functools.lru_cache(maxsize=1)(pickle.loads)


def packed(function: Callable[[Any], Any]) -> bytes:
    """By value where it was defined in a script or a notebook, which a worker cannot import."""
    import cloudpickle

    return bytes(cloudpickle.dumps(function))


def begin(parent: int, function: bytes) -> None:
    """In a process that has not collected yet. What its imports have made lives for good, and need never be walked."""
    try:
        follow(parent)
        _unpacked(function)
    finally:
        gc.freeze()
        gc.enable()


def call(function: bytes, task: Any) -> Any:
    """The packed function is restored once for each worker, so whatever it remembers lasts between tasks."""
    restored = _unpacked(function)
    with one_thread():
        return restored(task)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """For BLAS, and for sdmem's own kernels, which read the environment."""
    before = os.environ.get("OMP_NUM_THREADS")
    try:
        with _thread_pools(len(sys.modules)).limit(limits=1):
            os.environ["OMP_NUM_THREADS"] = "1"
            yield
    finally:
        if before is None:
            os.environ.pop("OMP_NUM_THREADS", None)
        else:
            os.environ["OMP_NUM_THREADS"] = before


@functools.lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Finding them takes as long as a fit, so it is repeated only after an import, which may have brought one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # Elsewhere an orphan keeps its parent's number.
        threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def interrupts_held() -> Iterator[None]:
    """Processes started in this block inherit it, so Ctrl-C cannot make them print a traceback as they start."""
    if os.name != "posix":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it later would lift the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
