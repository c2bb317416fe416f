"""The contract of an executor: where the fits of a study or of a bootstrap run."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from workbench.interfaces.backend import Backend


@dataclass(frozen=True)
class Lost:
    """Stands in for the result of a task whose worker died each time that it was tried."""

    task: Any
    reason: str


@dataclass(frozen=True)
class Executor(Backend, ABC):
    kind: ClassVar[str] = "executor"

    @abstractmethod
    def map(self, function: Callable[[Any], Any], tasks: Iterable[Any]) -> Generator[Any, None, None]:
        """`function(task)` for each task, in any order, or `Lost` for a task that keeps killing its worker.

        The function and the tasks can be pickled. Take tasks only as workers need them: the caller may size later
        ones by earlier results, and may have more after a result though it had none before. An exception from the
        function is raised here. However the generator ends, no process that it started may remain.
        """

    def starting(self, function: Callable[[Any], Any], most: int) -> contextlib.AbstractContextManager["Executor"]:
        """Gives the executor for a `map` of this function over at `most` so many tasks, which is still some way off.

        It may start workers meanwhile. None of them may remain after the block.
        """
        return contextlib.nullcontext(self)
