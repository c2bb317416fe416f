"""From a model, a panel and a method to a result's numbers, under the names that docs/results.md describes."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import number_text
from workbench.base.terminal import reporting
from workbench.data.occasions import occasions_of
from workbench.data.panel import Panel
from workbench.inference import escalation
from workbench.inference.diagnostics.assessment import Findings, diagnostics, identifiability
from workbench.inference.diagnostics.rank import flat_directions
from workbench.inference.diagnostics.restriction import restriction
from workbench.inference.diagnostics.unseen import unseen_warnings
from workbench.inference.intervals.estimate import SearchEstimate
from workbench.inference.intervals.poles import with_poles
from workbench.inference.search.maximum import Maximum, Stop
from workbench.inference.search.messages import search_notes, search_warnings, stop_message
from workbench.inference.search.refinement import solve
from workbench.interfaces.estimator import Likelihood, Solution, Variables
from workbench.interfaces.method import Method
from workbench.interfaces.uncertainty import Estimate, Intervals
from workbench.likelihood.integration.marginal import Point
from workbench.likelihood.problem import Problem
from workbench.likelihood.unit_likelihood import Near
from workbench.model.priors import priors_of
from workbench.model.schema import Model
from workbench.symbolic.threads import without_blas_threads

PARAMETER = ("parameter",)
LARGE = 3e7  # Operations in a Hessian. The arrays of a smaller fit are too small for the threads of BLAS.


class Inference(NamedTuple):
    config: dict[str, Any]  # The back ends that were taken.
    variables: Variables
    groups: Mapping[str, Variables]  # A posterior's draws.


def _likelihood(problem: Problem, in_process: bool) -> Likelihood:
    """A problem as estimators see it."""
    method, coordinates = problem.method, problem.coordinates

    def maximize(start: Array | None = None) -> SearchEstimate:
        return escalation.maximize(problem, start, in_process)

    def evaluate(x: Array) -> Estimate:
        return SearchEstimate(*solve(problem, x, search=False), in_process)

    def sample() -> Solution:
        from workbench.inference.posterior.sampling import sample

        return sample(problem, maximize, in_process)

    given = (problem.model, problem.panel, method.seed, method.uncertainty, coordinates.start.copy(), coordinates.theta)
    sampling = sample if method.estimator.priors else None
    return Likelihood(*given, problem.marginal.joint_density, problem.objective, maximize, evaluate, sampling)


def infer(model: Model, panel: Panel, method: Method, *, diagnose: bool = True) -> Inference:
    """One fit. Studies pass `diagnose=False`: no checks, no residuals, and no worker processes of the fit's own."""
    began = time.perf_counter()
    method.uncertainty.check(model, panel)
    notes = list(panel.notes)
    if method.estimator.priors:
        model = priors_of(model).model
    elif "sampler" in method.choices:
        notes.append(f"estimator={method.estimator.name} has no use for the sampler that was chosen.")
    elif any(each.prior and each.is_free for each in model.parameters):
        notes.append(f"estimator={method.estimator.name} ignores the priors. `sdmem sample` uses them.")
    # Trial points overflow as a matter of course; each result is tested for it.
    with np.errstate(all="ignore"), reporting(diagnose):
        problem = Problem(model, panel, method)
        with without_blas_threads() if problem.work > LARGE else contextlib.nullcontext():
            solution = method.estimator.estimate(_likelihood(problem, not diagnose))
            parts = [*_findings(solution, method.estimator.name), *(diagnostics(solution.estimate) if diagnose else ())]
    variables, warnings = Variables(), list[str]()
    for part in parts:
        variables |= part.variables
        warnings += part.warnings
        notes += part.notes
    variables["warnings"], variables["notes"] = ((), "\n".join(warnings)), ((), "\n".join(notes))
    variables["seconds"] = (), time.perf_counter() - began
    kinds = ["estimator", "integrator", "optimizer", "uncertainty", *["simulator"] * solution.estimate.simulated]
    config = method.config(*kinds, *["sampler"] * method.estimator.priors) | solution.estimate.problem.taken
    return Inference(config | {"checks": method.checks}, variables, solution.groups)


def _findings(solution: Solution, estimator: str) -> Iterator[Findings]:
    """The estimates, the verdict on them, and what the data leave open."""
    estimate, intervals = solution.estimate, solution.intervals
    assert isinstance(estimate, SearchEstimate), "A solution's estimate comes from `maximize` or `evaluate`."
    problem, maximum = estimate.problem, estimate.maximum
    if intervals is not None and not solution.groups:
        intervals = with_poles(problem.coordinates, maximum.point.theta, intervals)
    variables = estimate_variables(estimate, intervals)
    variables |= likelihood_variables(problem, maximum) | effect_variables(problem, maximum.point)
    verdict = {"status": maximum.stop.status, "message": stop_message(problem, maximum)}
    if solution.converged is not None and maximum.stop is Stop.EVALUATED:
        status, message = "converged" if solution.converged else "not_converged", solution.message
        verdict = {"status": status, "message": message or f"So says estimator={estimator}.", "judged_by": estimator}
    variables |= {name: ((), text) for name, text in verdict.items()}
    yield Findings(warnings=list(unseen_warnings(problem.model, problem.panel)))
    yield Findings(variables, search_warnings(problem, maximum), search_notes(problem, maximum))
    yield restriction(problem, maximum.point)
    yield Findings(*identifiability(problem, maximum))
    of_intervals = [*(intervals.warnings if intervals else ()), *estimate.refit_warnings]
    yield Findings(solution.variables, [*of_intervals, *solution.warnings])


def revisit(model: Model, panel: Panel, config: Mapping[str, Any], theta: Array) -> tuple[Problem, Point]:
    """A stored fit's problem, and the likelihood at its estimates, for what the fit did not store."""
    method = Method({key: config[key] for key in ("density", "integrator", "derivatives", "seed")})
    theta = theta[: len(model.parameters)]
    with np.errstate(all="ignore"):
        problem = Problem(model, panel, method, Near(theta[None]))
        return problem, problem.marginal.once(theta)


def roles(model: Model) -> Array:
    """`free`, `fixed` or `report`, for each quantity."""
    free = ["free" if each.is_free else "fixed" for each in model.parameters]
    return np.array(free + ["report"] * len(model.report), object)


def estimate_variables(estimate: SearchEstimate, intervals: Intervals | None) -> Variables:
    size = len(estimate.values)
    if intervals is None:
        unknown = np.full((size + 2, size), np.nan)
        intervals = Intervals(unknown[2:], unknown[0], unknown[1])
    limit = np.zeros(size, np.int8)
    limit[estimate.problem.coordinates.free] = estimate.maximum.information.limit
    return {
        "estimate": (PARAMETER, estimate.values),
        "std_error": (PARAMETER, np.sqrt(intervals.covariance.diagonal())),
        "ci_lower": (PARAMETER, intervals.lower),
        "ci_upper": (PARAMETER, intervals.upper),
        "covariance": (("parameter", "parameter_2"), intervals.covariance),
        "role": (PARAMETER, roles(estimate.model)),
        "at_limit": (PARAMETER, limit),
        **intervals.variables,
    }


def likelihood_variables(problem: Problem, maximum: Maximum) -> Variables:
    panel, point, flat = problem.panel, maximum.point, flat_directions(problem, maximum)
    free = len(problem.coordinates.free) - len(flat)
    count = panel.count(problem.model)
    # A series that has diverged gives a number, but not a likelihood.
    loglik = math.nan if maximum.stop.status == "failed" else point.loglik
    return {
        "loglik": ((), loglik),
        "loglik_error": ((), problem.monte_carlo_error(point)),
        "aic": ((), 2 * free - 2 * loglik),
        "bic": ((), free * math.log(len(panel.units) if problem.model.effects else count) - 2 * loglik),
        "unit_loglik": (("unit",), problem.layout.unit_logliks(point.integrals)),
        "observations": ((), count),
        "degrees_of_freedom": ((), free),
        "density": ((), problem.unit_likelihood.description),
    } | ({"flat_direction": (("flat", "parameter"), flat)} if len(flat) else {})


def effect_variables(problem: Problem, point: Point) -> Variables:
    """Each unit's effects. With discrete effects, those under the unit's most probable values."""
    layout, mode, is_mixture = problem.layout, point.mode, bool(problem.model.discrete_effects)
    best = layout.best_members(point.integrals) if is_mixture else slice(None)
    values, slopes = layout.values(mode.theta, mode.z[best], problem.marginal.members[best])
    spreads = widths = np.abs(slopes) * np.sqrt(mode.variances[best, : len(layout.z)])
    if is_mixture:
        spreads = np.full(values.shape, np.nan)
        spreads[:, layout.continuous] = widths
    if layout.stride:
        values, spreads = (np.hstack([each, np.full((len(each), layout.stride), np.nan)]) for each in (values, spreads))
    variables: Variables = {"effect_mode": (("unit", "effect"), values), "effect_sd": (("unit", "effect"), spreads)}
    if is_mixture:
        variables["effect_probability"] = ("unit", "effect_value"), layout.value_probabilities(point.integrals)
    return variables | (_occasion_variables(problem, point, best) if layout.levels else {})


def _occasion_variables(problem: Problem, point: Point, members: Array | slice) -> Variables:
    """An entry for each effect per occasion, each unit and each of its occasions, in that order."""
    layout, mode, panel, parts = problem.layout, point.mode, problem.panel, []
    values, slopes = layout.occasion_values(mode.theta, mode.z[members], problem.marginal.members[members])
    spreads = np.abs(slopes) * np.sqrt(layout.by_occasion(mode.variances[members]))
    occasions = occasions_of(problem.model, panel)
    for position, effect in enumerate(problem.model.occasion_effects):
        own = occasions[effect.name]
        cells = panel.columns[str(effect.per)][own.first_row]
        labels = [each if isinstance(each, str) else number_text(each) for each in cells]
        texts = ([effect.name] * len(labels), np.array(panel.units)[own.unit], labels)
        numbers = (each[own.unit, own.rank, position] for each in (values, spreads))
        parts.append([*(np.array(each, object) for each in texts), *numbers])
    names = ("effect", "unit", "label", "mode", "sd")
    return {f"occasion_{name}": (("occasion",), np.concatenate(each)) for name, each in zip(names, zip(*parts))}


def failure_variables(model: Model, reason: str) -> Variables:
    """A fit that gave no numbers, under the names that every fit has."""
    nothing = np.full(len(model.quantities), math.nan)
    variables: Variables = {"status": ((), "failed"), "message": ((), " ".join(reason.split()))}
    variables |= dict.fromkeys(("estimate", "std_error", "ci_lower", "ci_upper"), (PARAMETER, nothing))
    variables |= dict.fromkeys(("loglik", "aic", "bic", "seconds"), ((), math.nan))
    return variables | {"role": (PARAMETER, roles(model)), "at_limit": (PARAMETER, np.zeros(len(nothing), np.int8))}
