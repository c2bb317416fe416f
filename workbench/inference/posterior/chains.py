"""The chains, run in stretches on an executor. A stretch's draws depend only on the seed and on those before it."""

import contextlib
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from workbench.base.errors import InputError
from workbench.base.terminal import showing_progress
from workbench.inference.posterior.target import PosteriorDensity
from workbench.interfaces.executor import Lost
from workbench.interfaces.method import Method
from workbench.interfaces.sampler import Draws, Transitions

STREAM = 0x5A3
STRETCH = 3e9  # Operations, or about a second.
FEWEST = 5  # Draws in a stretch.
SHARED = 3e10  # Less work is done before other processes could start.


class Stretch(NamedTuple):
    chain: int
    first: int
    length: int
    last: Draws | None  # The chain's draw before it.


@dataclass(frozen=True)
class _Job:
    transitions: Transitions
    seed: int

    def __call__(self, stretch: Stretch) -> tuple[int, Draws, int, int]:
        """The chain, its draws, and how many points were evaluated and how many failed."""
        target = cast(PosteriorDensity, self.transitions.target)
        target.evaluated = target.failed = 0
        random = np.random.default_rng([self.seed, STREAM, stretch.chain, stretch.first])
        with np.errstate(all="ignore"):
            draws = self.transitions.advance(stretch.last, stretch.length, random)
        return stretch.chain, draws, target.evaluated, target.failed


@dataclass
class Chains:
    parts: list[list[Draws]]  # For each chain.
    evaluated: int = 0
    failed: int = 0
    is_interrupted: bool = False
    _ready: deque[Stretch] = field(default_factory=deque)

    def __iter__(self) -> Iterator[Stretch]:
        return self

    def __next__(self) -> Stretch:
        """A stretch that can start. An executor that does not ask again after the last is called again."""
        if not self._ready:
            raise StopIteration
        return self._ready.popleft()

    def length(self, chain: int) -> int:
        return sum(len(each.x) for each in self.parts[chain])

    def draws(self) -> tuple[Draws, int]:
        """The chains that have begun, cut to one length and joined; and their number."""
        begun = [chain for chain, parts in enumerate(self.parts) if parts]
        length = min(map(self.length, begun))
        return Draws.joined([Draws.joined(self.parts[each]).take(slice(length)) for each in begun]), len(begun)


def run_chains(transitions: Transitions, method: Method, in_process: bool) -> Chains:
    """Outside a study, an interrupt keeps what is finished."""
    sampler, job, work = (
        method.sampler,
        _Job(transitions, method.seed),
        transitions.target.work * transitions.evaluations,
    )
    size, chains = int(max(STRETCH / work, FEWEST)), Chains([[] for _ in range(sampler.chains)])
    total = sampler.chains * sampler.draws
    chains._ready.extend(Stretch(chain, 0, min(size, sampler.draws), None) for chain in range(sampler.chains))
    is_quick = work * total < SHARED and "executor" not in method.choices
    executor = method.replace(executor={"workers": 1}).executor if in_process or is_quick else method.executor
    try:
        with showing_progress(0, total, not (in_process or is_quick), "draws") as advance:
            while chains._ready:
                with contextlib.closing(executor.map(job, chains)) as results:
                    for result in results:
                        if isinstance(result, Lost):
                            raise InputError(f"A chain was lost: {result.reason}.\nRun with executor.workers=1.")
                        chain, draws, evaluated, failed = result
                        chains.parts[chain].append(draws)
                        chains.evaluated, chains.failed = chains.evaluated + evaluated, chains.failed + failed
                        if (done := chains.length(chain)) < sampler.draws:
                            chains._ready.append(
                                Stretch(chain, done, min(size, sampler.draws - done), draws.take([-1]))
                            )
                        advance(len(draws.x))
    except KeyboardInterrupt:
        if in_process or not any(chains.parts):
            raise
        chains.is_interrupted = True
    return chains
