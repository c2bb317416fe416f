"""A search whose density is checked, and for `auto` replaced by an exact one where it fails."""

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError
from workbench.base.terminal import report_progress
from workbench.inference.diagnostics.checks import Check, finding
from workbench.inference.diagnostics.referee import MOST_SHIFT_BY_DEFAULT, Ruling, check_density, is_exact, referee_of
from workbench.inference.intervals.estimate import SearchEstimate
from workbench.inference.search.messages import stop_message
from workbench.inference.search.refinement import solve
from workbench.interfaces.density import Density
from workbench.likelihood.problem import Problem

MOST_WORK = 5e11  # Operations in a Hessian of the exact likelihood: the fit would take an hour or more.
INSIDE = 3.0  # In the log or logit: how far from its start a parameter that had run to a limit begins again.


def maximize(problem: Problem, start: Array | None, in_process: bool) -> SearchEstimate:
    method = problem.method
    is_auto = method.is_auto and method.optimizer.searches
    referee = referee_of(problem.model, problem.density) if is_auto and method.is_checked else None
    try:
        fast = SearchEstimate(*solve(problem, start, method.optimizer.searches), in_process)
    except InputError as error:
        try:
            if referee is None or (exact := _exact(problem, referee, None, start, in_process)) is None:
                raise
        except InputError:
            raise error from None
        return _noting(exact, f"density={problem.density.name} has no likelihood at the start")
    if referee is None:
        if is_auto and not method.is_checked and not is_exact(problem.model, problem.density):
            unchecked = f"density={problem.density.name} is an approximation, and was not checked. Add checks=always."
            fast.maximum = fast.maximum.noting(unchecked)
        return fast
    name, is_failure = f"density={problem.density.name}", fast.maximum.stop.status == "failed"
    if is_failure:
        reason = f"{name} failed ({stop_message(fast.problem, fast.maximum).split('. ')[0].rstrip('.')})"
    else:
        fast.ruling = ruling = check_density(fast, method.checks == "always")
        if not ruling.is_doubtful:
            return fast
        check, referee = ruling.check, ruling.density or referee
        reason = f"{name} is not accurate enough: {finding(check, fast, MOST_SHIFT_BY_DEFAULT)}"
        reason = f"{name} could not be confirmed" if check.verdict == "failed" else reason
    report_progress(f"{reason}. Going on with density={referee.name}; an interrupt keeps the first fit.", at_once=True)
    try:
        exact = _exact(fast.problem, referee, None if is_failure else fast, start, in_process)
        outcome = "it would take long. Add checks=always" if exact is None else ""
    except KeyboardInterrupt:
        exact, outcome = None, "it was interrupted"
    except InputError as error:
        exact, outcome = None, f"it failed: {str(error).splitlines()[0].rstrip('.')}"
    if exact is not None:
        return _noting(exact, reason)
    check = fast.ruling.check if fast.ruling else Check("flagged", f"density={referee.name}")
    fast.ruling = Ruling(check._replace(verdict="flagged") if check.verdict == "passed" else check)
    fast.maximum = fast.maximum.noting(f"There is no fit with density={referee.name}, for {outcome}.")
    return fast


def _exact(
    problem: Problem, referee: Density, fast: SearchEstimate | None, start: Array | None, in_process: bool
) -> SearchEstimate | None:
    """The fit by the referee, from the fast estimate if there is one; None if it would take too long."""
    usual = referee_of(problem.model, problem.density) or referee
    referee = problem.method.taking(usual if referee == usual.rough() else referee, problem.model)
    exact, near = problem.using(fast.maximum.point if fast else None, density=referee), None
    if exact.work > MOST_WORK and problem.method.checks != "always":
        return None
    if fast is not None:
        origin = problem.coordinates.start if start is None else start
        # The exact likelihood may not share a limit, and a parameter would be slow to come back from one.
        start = np.where(
            fast.maximum.information.limit != 0,
            np.clip(fast.maximum.x, origin - INSIDE, origin + INSIDE),
            fast.maximum.x,
        )
        near = exact.marginal.evaluate(problem.coordinates.theta(start), fast.maximum.point)
        start, near = (start, near) if near.failed is None else (origin, None)
    return SearchEstimate(*solve(exact, start, near=near), in_process)


def _noting(estimate: SearchEstimate, reason: str) -> SearchEstimate:
    estimate.maximum = estimate.maximum.noting(
        f"{reason}. So density=auto took density={estimate.problem.density.name}."
    )
    return estimate
