"""Threads for large kernels. Each item is computed by one of them alone, so no number depends on how many there are."""

import contextlib
import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait


def thread_count() -> int:
    """The cores that this process may use, unless OMP_NUM_THREADS gives a number."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return max(int(asked), 1) if asked.isdecimal() else cores


@functools.cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads, and so gets a pool of its own."""
    return ThreadPoolExecutor(threads - 1, "sdmem")


def in_threads(run: Callable[[int], None], parts: Sequence[int], threads: int) -> None:
    """Each thread, the caller's too, takes the next part until none is left. `run` must free the interpreter's lock."""
    left = list(reversed(parts))

    def work() -> None:
        with contextlib.suppress(IndexError):
            while True:
                run(left.pop())

    others = [_pool(os.getpid(), threads).submit(work) for _ in range(min(threads, len(parts)) - 1)]
    try:
        work()
    finally:
        left.clear()
        wait([each for each in others if not each.cancel()])
    for each in others:
        if not each.cancelled():
            each.result()


def without_blas_threads() -> contextlib.AbstractContextManager[object]:
    """They would spin beside the kernels' threads, and a sum that is split among them rounds differently."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")
