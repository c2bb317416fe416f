"""Processes on this machine. They start afresh, so a script needs no `__main__` guard."""

import contextlib
import gc
import itertools
import os
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from workbench.plugin import Executor, InputError, Lost

from .worker import ONE_THREAD, begin, call, interrupts_held, one_thread, packed

ATTEMPTS = 2
HOPELESS = 12  # Tasks lost before any has succeeded: the fault then lies with the workers, not with the tasks.


@dataclass(frozen=True)
class Local(Executor):
    """Processes on this machine, by default one for each core; workers=1 stays in the calling process."""

    name: ClassVar[str] = "local"
    workers: int | None = None

    def __post_init__(self) -> None:
        self.require_range("workers", 1, 4096)

    def map(self, function: Callable[[Any], Any], tasks: Iterable[Any]) -> Generator[Any, None, None]:
        if self.workers == 1:
            with one_thread():
                yield from map(function, tasks)
            return
        pool, tasks = vars(self).pop("_started", None) or _Pool(packed(function)), iter(tasks)
        try:
            while True:
                for task in itertools.islice(tasks, self._count() - len(pool.running)):
                    pool.submit(task)
                if not pool.running:
                    return
                yield from pool.finished()
        finally:
            pool.close()

    @contextlib.contextmanager
    def starting(self, function: Callable[[Any], Any], most: int) -> Iterator[Executor]:
        if self.workers == 1:
            yield self
            return
        pool, started = _Pool(packed(function)), replace(self)
        vars(started)["_started"] = pool
        try:
            with interrupts_held():
                pool.idle.extend(pool.start() for _ in range(min(self._count(), most)))
            yield started
        finally:
            pool.close()

    def _count(self) -> int:
        import loky

        return self.workers or int(loky.cpu_count())


class _Pool:
    """A loky executor for each worker: a shared one would lose every task, and hide the culprit, when one dies."""

    def __init__(self, function: bytes) -> None:
        self.function = function
        self.idle: list[Any] = []
        self.running: dict[Any, tuple[Any, Any, int]] = {}  # By future: the worker, the task, the attempt.
        self.succeeded = self.lost = 0

    def submit(self, task: Any, attempt: int = 1) -> None:
        import loky

        with interrupts_held():
            while True:
                worker = self.idle.pop() if self.idle else self.start()
                try:
                    self.running[worker.submit(call, self.function, task)] = worker, task, attempt
                    return
                except loky.BrokenProcessPool:  # It died while idle.
                    worker.shutdown(kill_workers=True)

    def start(self) -> Any:
        import loky

        # loky takes growth by 300 MB for a leak and replaces the worker, but here it is compiled code.
        settings = ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
        worker = loky.ProcessPoolExecutor(1, initializer=gc.disable, env=settings)
        worker.submit(begin, os.getpid(), self.function)  # If that fails, so does the first task, which says why.
        return worker

    def finished(self) -> Generator[Any, None, None]:
        """Wait until a task ends, and give the results that are ready."""
        import loky
        from loky.process_executor import TerminatedWorkerError

        for future in loky.wait(self.running, return_when=loky.FIRST_COMPLETED).done:
            worker, task, attempt = self.running.pop(future)
            if not isinstance(future.exception(), TerminatedWorkerError):
                self.idle.append(worker)
                self.succeeded += 1
                yield future.result()
                continue
            worker.shutdown(kill_workers=True)
            if attempt < ATTEMPTS:
                self.submit(task, attempt + 1)
                continue
            self.lost += 1
            if self.lost >= HOPELESS and not self.succeeded:
                raise InputError(
                    "executor=local: every worker process dies before it gives a result. Is memory short?\n"
                    "Run with executor.workers=1 to see the cause."
                )
            yield Lost(task, f"its worker process died {ATTEMPTS} times, by a crash or for lack of memory")

    def close(self) -> None:
        with interrupts_held():
            for worker in [*self.idle, *(worker for worker, _, _ in self.running.values())]:
                worker.shutdown(kill_workers=True)
            self.idle, self.running = [], {}
