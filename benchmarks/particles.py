"""The particle density beside a bootstrap filter in JAX, by the variance of the log-likelihood times its CPU time."""

import importlib.util
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import workbench as wb
from workbench.data.binding import bind
from workbench.interfaces.method import Method
from workbench.likelihood.problem import Problem

RATE, CAPACITY, NOISE = 0.6, 80.0, 0.2
MODEL = {
    "states": {
        "N": {
            "drift": "r * N * (1 - N / K)",
            "diffusion": "s * N",
            "initial": "LogNormal(log(10), 0.3)",
            "domain": "positive",
        }
    },
    "parameters": {"r": RATE, "K": CAPACITY, "s": NOISE},
    "observations": {"count": "Poisson(N)"},
}
REPEATS = 40
PARTICLES, STEPS = 1000, 10  # Of the bootstrap filter, whose Euler steps then err by more than our four do.


def _guided(table: pd.DataFrame) -> Callable[[int], float]:
    """A whole evaluation under a new seed: the random numbers, the guide and its pilots, and the pass."""
    panel = bind(table, model := wb.load_model(MODEL))

    def loglik(seed: int) -> float:
        with np.errstate(all="ignore"):
            problem = Problem(model, panel, Method({"density": {"name": "particle", "substeps": 4}, "seed": seed}))
            return problem.marginal.evaluate(problem.coordinates.values).loglik

    return loglik


def _bootstrap(table: pd.DataFrame) -> Callable[[int], float]:
    """All units at once, in the log of the state, with systematic resampling after every count."""
    jax = importlib.import_module("jax")
    jax.config.update("jax_enable_x64", True)
    jnp, random = jax.numpy, jax.random
    units = table.iloc[:, 0].nunique()
    times, counts = (jnp.asarray(table.iloc[:, k].to_numpy(float).reshape(units, -1)) for k in (1, 2))

    def record(logs: Any, given: Any) -> Any:
        key, gap, count = given
        moving, choosing = random.split(key)

        def step(logs: Any, normals: Any) -> Any:
            drift = RATE * (1 - jnp.exp(logs) / CAPACITY) - NOISE**2 / 2
            return logs + drift * gap / STEPS + NOISE * jnp.sqrt(gap / STEPS) * normals, None

        logs = jax.lax.scan(step, logs, random.normal(moving, (STEPS, PARTICLES)))[0]
        weights = jax.scipy.stats.poisson.logpmf(count, jnp.exp(logs))
        total = jax.scipy.special.logsumexp(weights)
        copies = jnp.diff(
            jnp.floor(PARTICLES * jnp.cumsum(jnp.exp(weights - total)) + random.uniform(choosing)), prepend=0
        )
        return jnp.repeat(logs, copies.astype(int), total_repeat_length=PARTICLES), total - np.log(PARTICLES)

    def unit(key: Any, times: Any, counts: Any) -> Any:
        first, *keys = random.split(key, 1 + len(times))
        start = np.log(10) + 0.3 * random.normal(first, (PARTICLES,))
        return jax.lax.scan(record, start, (jnp.stack(keys), jnp.diff(times, prepend=times[0]), counts))[1].sum()

    compiled = jax.jit(lambda key: jax.vmap(unit)(random.split(key, units), times, counts).sum())
    return lambda seed: float(compiled(random.key(seed)))


def particles(path: Path | None) -> Iterator[Sequence[str]]:
    """A given table has the unit, the time and the count, in order, and equally many rows for each unit."""
    table = pd.read_csv(path) if path else wb.simulate(MODEL, units=6, times="0:19:20", seed=1)
    yield "Filter", "Mean log-likelihood", "Its sd", "CPU ms", "Variance x seconds", "Over ours"
    filters = {"density=particle": _guided} | (
        {"bootstrap, JAX": _bootstrap} if importlib.util.find_spec("jax") else {}
    )
    ours = None
    for name, make in filters.items():
        loglik = make(table)
        loglik(REPEATS)  # Compiles.
        began, logliks = time.process_time(), [loglik(seed) for seed in range(REPEATS)]
        seconds = (time.process_time() - began) / REPEATS
        ours = ours or np.var(logliks, ddof=1) * seconds
        cost = np.var(logliks, ddof=1) * seconds
        yield (
            name,
            f"{np.mean(logliks):.3f}",
            f"{np.std(logliks, ddof=1):.2g}",
            f"{1000 * seconds:.0f}",
            f"{cost:.2g}",
            f"{cost / ours:.0f}",
        )
    yield "density=grid", f"{wb.fit(MODEL, table, density='grid', optimizer='none').loglik:.3f}", "", "", "", ""
