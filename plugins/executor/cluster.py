"""Dask distributed. A cluster that is joined needs the same sdmem and plugins on every worker."""

import contextlib
import inspect
import itertools
import logging
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from workbench.plugin import Executor, InputError, Lost

from .worker import ONE_THREAD, call, interrupts_held, packed

LOOPBACK = "127.0.0.1"
PAUSED = "Dask has paused {} of its workers, for lack of memory."


@dataclass(frozen=True)
class Dask(Executor):
    """A Dask cluster: the one whose scheduler is at `address`, or else one started on this machine."""

    name: ClassVar[str] = "dask"
    workers: int | None = None
    address: str | None = None
    timeout: float = 60.0  # Seconds to wait for the scheduler, or for a cluster that has no worker that may work.

    def __post_init__(self) -> None:
        self.require_range("workers", 1, 4096)
        self.require_range("timeout", 0.1)
        if self.address is not None and self.workers is not None:
            raise InputError("executor.workers sizes a new cluster, and executor.address joins one. Give only one.")
        if self.address is not None and not self.address.strip():
            raise InputError("executor.address is empty. Give the scheduler's, as in tcp://127.0.0.1:8786.")

    def map(self, function: Callable[[Any], Any], tasks: Iterable[Any]) -> Generator[Any, None, None]:
        with self._client() as client:
            suspects = []
            for result in self._results(client, packed(function), iter(tasks)):
                if isinstance(result, Lost):
                    suspects.append(result.task)
                else:
                    yield result
            # Dask blames every task that a dying worker held, so each gets a trial on its own.
            for task in suspects:
                yield from self._results(client, packed(function), iter([task]))

    def _results(self, client: Any, function: bytes, tasks: Iterator[Any]) -> Iterator[Any]:
        from concurrent.futures import CancelledError

        import distributed

        running: dict[Any, Any] = {}
        news = threading.Event()
        threads, paused, has_told, counted, staffed = 0, 0, False, -1.0, time.monotonic()
        try:
            while True:
                if (now := time.monotonic()) > counted + 1:
                    threads, paused = _staff(client)
                    counted = now
                    if paused and not has_told:
                        has_told = True
                        warnings.warn(f"executor=dask: {PAUSED.format(paused)} They take no new work.", stacklevel=2)
                    staffed = now if threads else staffed
                if now > staffed + self.timeout + 1 and paused:
                    raise InputError(
                        f"executor=dask: {PAUSED.format(paused)} None has worked for {self.timeout:g} s.\n"
                        "Give each more memory, or start fewer, and run the same command again."
                    )
                if now > staffed + self.timeout + 1:
                    raise InputError(
                        f"executor=dask: the cluster has had no worker for {self.timeout:g} s.\n"
                        "Start workers, or raise executor.timeout, and run the same command again."
                    )
                for task in itertools.islice(tasks, max(0, 2 * max(threads, 1) - len(running))):
                    future = client.submit(call, function, task, pure=False)
                    future.add_done_callback(lambda _: news.set())
                    running[future] = task
                if not running:
                    return
                news.wait(1)
                news.clear()
                for future in [each for each in running if each.done()]:
                    try:
                        result = future.result(timeout=1)
                    except TimeoutError:  # Its worker has died since, and another must compute it again.
                        if future.status == "error":
                            raise
                        continue
                    except distributed.KilledWorker:
                        result = Lost(running[future], "its Dask workers kept dying, by a crash or for lack of memory")
                    del running[future]
                    yield result
        except (CancelledError, OSError) as error:
            if isinstance(error, OSError) and client.status == "running" and not _is_connection(error):
                raise
            raise InputError(
                f"executor=dask: contact with the scheduler was lost ({error}).\n"
                "Start it again, and run the same command."
            ) from error

    @contextlib.contextmanager
    def _client(self) -> Iterator[Any]:
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                "executor=dask needs Dask, which is not installed.\n"
                'Run pip install "sdmem-workbench[dask]", or use executor=local.'
            ) from error
        with contextlib.ExitStack() as stack:
            target = self.address or self._start_cluster(stack)
            try:
                client = distributed.Client(target, timeout=self.timeout, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f'executor.address is "{self.address}", but no Dask scheduler answers there ({error}).\n'
                    "Check the address, which has the form tcp://HOST:PORT."
                ) from error
            stack.callback(_close, client.close)
            yield client

    def _start_cluster(self, stack: contextlib.ExitStack) -> Any:
        import dask
        import distributed
        import loky

        # Dask's own way to start a process runs the calling script again; loky's does not.
        stack.enter_context(dask.config.set({"distributed.worker.multiprocessing-method": "loky"}))
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="sdmem-dask-", ignore_cleanup_errors=True))
        with interrupts_held():
            cluster = distributed.LocalCluster(
                n_workers=self.workers or loky.cpu_count(),
                threads_per_worker=1,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                local_directory=scratch,
                env=ONE_THREAD,
            )
            stack.callback(_close, cluster.close)
            return cluster


def _staff(client: Any) -> tuple[int, int]:
    """The threads of the workers that may work, and the number of workers that are paused."""
    # `scheduler_info` hides a lost connection and lists only five workers, so the scheduler is asked directly.
    every = {"n_workers": -1} if "n_workers" in inspect.signature(client.scheduler_info).parameters else {}
    workers = client.sync(client.scheduler.identity, **every)["workers"].values()
    paused = [each["status"] == "paused" for each in workers]
    return sum(each["nthreads"] for each, flag in zip(workers, paused) if not flag), sum(paused)


def _close(close: Callable[[], object]) -> None:
    """A failure here must neither cost the finished results, nor hide the error that ended the work."""
    try:
        close()
    except Exception as error:
        with warnings.catch_warnings():
            warnings.simplefilter("always")  # Even where warnings are errors.
            warnings.warn(
                f"executor=dask: the cluster did not close cleanly ({error!r}). No result is lost.", stacklevel=2
            )


def _is_connection(error: OSError) -> bool:
    """As against an error that a task raised."""
    from distributed.comm import CommClosedError

    return isinstance(error, CommClosedError | ConnectionError) or isinstance(error.__cause__, CommClosedError)
