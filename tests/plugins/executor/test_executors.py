import contextlib
import itertools
import logging
import os
import socket
import subprocess
import sys
import time

import psutil
import pytest
import xarray

import workbench as wb
from workbench.interfaces.registry import make
from workbench.plugin import Executor, Lost

EXPERIMENT = {
    "model": "orange",
    "replicates": 12,
    "designs": {"small": {"units": 6, "times": {"start": 118, "stop": 1582, "count": 9}}},
    "simulator": {"name": "euler", "step": 10},
    "methods": {"euler": ["density=euler"]},
    "start": "perturbed",
}


def numbers(executor):
    return wb.run(EXPERIMENT, executor=executor, progress=False).dataset.drop_vars("seconds")


@pytest.fixture(scope="module")
def expected():
    return numbers({"workers": 1})


def test_local_workers_give_the_same_numbers_and_compile_nothing_again(expected):
    cache = os.environ["SDMEM_CACHE"]
    before = {each.name: each.stat().st_mtime_ns for each in os.scandir(cache)}
    xarray.testing.assert_identical(numbers({"workers": 2}), expected)
    assert all(os.stat(os.path.join(cache, name)).st_mtime_ns == made for name, made in before.items())


@pytest.mark.parametrize("is_used", [True, False])
def test_workers_that_were_started_early_serve_and_then_end(is_used):
    before = set(psutil.Process().children())
    with make("executor", {"name": "local", "workers": 2}).starting(abs, 5) as executor:
        started = [each for each in set(psutil.Process().children()) - before if "tracker" not in str(each.cmdline())]
        assert len(started) == 2
        if is_used:
            assert sorted(executor.map(abs, [-2, -1, 3])) == [1, 2, 3]
    assert not psutil.wait_procs(started, timeout=10)[1]


def test_a_dead_worker_is_replaced_and_only_a_deadly_task_is_lost(tmp_path):
    def work(task):
        if task == "deadly" or (task == "unlucky" and not (tmp_path / task).exists()):
            (tmp_path / task).touch()
            os._exit(1)
        return task, os.environ["OPENBLAS_NUM_THREADS"], os.getpid()

    results = list(make("executor", {"name": "local", "workers": 2}).map(work, ["a", "unlucky", "deadly", "b"]))
    done = [each for each in results if not isinstance(each, Lost)]
    assert [each.task for each in results if isinstance(each, Lost)] == ["deadly"]
    assert sorted(each[:2] for each in done) == [("a", "1"), ("b", "1"), ("unlucky", "1")]
    assert not any(psutil.pid_exists(each[2]) for each in done)


@pytest.mark.parametrize("workers", [1, 2])
def test_tasks_are_taken_as_needed_and_errors_come_through(workers):
    with pytest.raises(ZeroDivisionError):
        list(
            make("executor", {"name": "local", "workers": workers}).map(lambda task: 1 / (task - 3), itertools.count())
        )


@pytest.mark.parametrize("name", ["local", "dask"])
def test_a_script_needs_no_main_guard(name, tmp_path):
    if name == "dask":
        pytest.importorskip("distributed")
    (tmp_path / "script.py").write_text(
        "from workbench.interfaces.registry import make\n"
        "print('once')\n"
        "def square(x): return x * x\n"
        f"executor = make('executor', {{'name': '{name}', 'workers': {1 + (name == 'local')}}})\n"
        "print(sorted(executor.map(square, range(4))))\n"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (done.stdout, done.stderr) == ("once\n[0, 1, 4, 9]\n", "")
    assert os.listdir(tmp_path) == ["script.py"]


@pytest.fixture
def scheduler():
    distributed = pytest.importorskip("distributed")
    options = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", silence_logs=logging.CRITICAL, **options) as cluster:
        yield cluster


def test_a_dask_study_survives_the_death_of_a_worker(scheduler, expected, tmp_path):
    command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address, "--no-nanny"]
    command += ["--nthreads=1", "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    dask = make("executor", {"name": "dask", "address": scheduler.scheduler_address, "timeout": 300})

    class Killing(Executor):
        def map(self, function, tasks):
            for count, result in enumerate(dask.map(function, tasks)):
                if count == 0:
                    workers[0].kill()
                yield result

    with contextlib.ExitStack() as stack:
        workers = []
        for _ in range(2):
            worker = subprocess.Popen([*command, f"--local-directory={tmp_path}"], stderr=subprocess.DEVNULL)
            workers.append(stack.enter_context(worker))
            stack.callback(worker.kill)
        scheduler.wait_for_workers(2, timeout=180)
        xarray.testing.assert_identical(numbers(Killing()), expected)
        assert workers[0].wait(60) != 0 and workers[1].poll() is None


def test_a_cluster_without_workers_does_not_hang(scheduler):
    executor = make("executor", {"name": "dask", "address": scheduler.scheduler_address, "timeout": 1.5})
    with pytest.raises(wb.InputError, match="no worker"):
        list(executor.map(abs, [1]))


def test_a_cluster_whose_workers_are_all_paused_says_so_and_gives_up(scheduler):
    command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address, "--no-nanny"]
    settings = {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "0.001"}
    options = ["--memory-limit", "2GB", "--no-dashboard", "--host", "127.0.0.1"]
    worker = subprocess.Popen([*command, *options], env=os.environ | settings, stderr=subprocess.DEVNULL)
    try:
        while not any(each.status.name == "paused" for each in list(scheduler.scheduler.workers.values())):
            assert worker.poll() is None
            time.sleep(0.1)
        executor = make("executor", {"name": "dask", "address": scheduler.scheduler_address, "timeout": 0.5})
        with pytest.warns(UserWarning, match="paused 1"), pytest.raises(wb.InputError, match="lack of memory"):
            list(executor.map(abs, [1]))
    finally:
        worker.kill()
        worker.wait()


def test_an_error_while_the_cluster_closes_costs_no_result(expected, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    close = distributed.LocalCluster.close

    def failing(self, *arguments, **options):
        close(self, *arguments, **options)
        monkeypatch.undo()
        raise TimeoutError

    monkeypatch.setattr(distributed.LocalCluster, "close", failing)
    with pytest.warns(UserWarning, match="did not close cleanly"):
        wb.run(EXPERIMENT, executor={"name": "dask", "workers": 1}, output=tmp_path / "study.nc", progress=False)
    xarray.testing.assert_equal(wb.load(tmp_path / "study.nc").dataset.drop_vars("seconds"), expected)


def test_an_address_without_a_scheduler_is_named():
    pytest.importorskip("distributed")
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(wb.InputError, match=f'"{address}", but no Dask scheduler'):
            list(make("executor", {"name": "dask", "address": address, "timeout": 0.2}).map(abs, [1]))


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(wb.InputError, match=r"sdmem-workbench\[dask\]"):
        list(make("executor", "dask").map(abs, [1]))
