"""From a problem with priors to its draws, their summary and the verdict on them."""

from collections.abc import Callable, Iterator
from typing import cast

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError, counted, listed
from workbench.base.terminal import report_progress
from workbench.data.occasions import occasions_of
from workbench.inference.diagnostics.checks import Check
from workbench.inference.diagnostics.referee import check_density
from workbench.inference.intervals.estimate import SearchEstimate
from workbench.inference.intervals.poles import among_draws
from workbench.inference.posterior import mixing
from workbench.inference.posterior.chains import STREAM, Chains, run_chains
from workbench.inference.posterior.importance import Estimates
from workbench.inference.posterior.target import PosteriorDensity
from workbench.inference.search.maximum import Stop
from workbench.inference.search.messages import stop_message
from workbench.inference.search.starts import evaluate_at
from workbench.interfaces.estimator import Solution, Variables
from workbench.interfaces.sampler import Draws
from workbench.interfaces.uncertainty import Intervals
from workbench.likelihood.problem import Problem
from workbench.model.coordinates import quantities

MOST_R_HAT, FEWEST_PER_CHAIN = 1.01, 100  # The limits of Vehtari and others (2021).
CHANCE = 12.0  # R-hat of mixed chains stays below 1 + this over the effective size.
NOISY = 1.5  # A standard deviation of the estimated log-likelihood at which chains stick.
MOST_FAILED = 0.01  # A share of the proposals.
UNSOUND = (Stop.SERIES_DIVERGES, Stop.UNSTABLE_STEPS, Stop.INEXACT_MAXIMUM, Stop.INEXACT_VALUE)
PARAMETER, DRAW = ("parameter",), ("chain", "draw")
RESERVED = (*DRAW, "unit")


def sample(problem: Problem, maximize: Callable[[], SearchEstimate], in_process: bool) -> Solution:
    """Find the mode as a fit would, check the density there, warm up, and run the chains."""
    _refuse_unsuited(problem)
    centre = maximize()
    method, random = problem.method, np.random.default_rng([problem.method.seed, STREAM])
    if method.is_checked and centre.maximum.stop.status != "failed":
        centre.ruling = centre.ruling or check_density(centre, method.checks == "always")
    report_progress("The sampler is warming up.")
    transitions = method.sampler.warm_up(PosteriorDensity(centre.problem, centre.maximum, random), random)
    target, chains = cast(PosteriorDensity, transitions.target), run_chains(transitions, method, in_process)
    draws, count = chains.draws()
    if not np.isfinite(draws.log_density).all():
        raise InputError(
            f"{problem.model.source}: a chain found no point with a likelihood.\n"
            "Choose priors that keep to where the model has one, or another density."
        )
    thetas = problem.coordinates.theta(draws.x)
    values = quantities(problem.model, thetas)[0].T.reshape(-1, count, len(thetas) // count)
    variables = _mixing(problem, values) | {
        **dict.fromkeys(("aic", "bic"), ((), np.nan)),
        "loglik_noise": ((), target.tuning.felt),
        "unit_loglik_noise": ((), target.tuning.noise.unit),
        "sampling": ((), "; ".join(filter(None, [transitions.description, *_effort_text(target)]))),
    }
    is_mixed, message = _verdict(problem, centre, chains, values, variables)
    return Solution(
        _at_mean(centre, thetas, draws, in_process),
        among_draws(problem.model, thetas, _intervals(problem, values)),
        is_mixed,
        message,
        list(_warnings(problem, target, chains, values)),
        variables | ({"interrupted": ((), 1)} if chains.is_interrupted else {}),
        _groups(target.problem, values, draws, target.estimates(draws)),
    )


def _refuse_unsuited(problem: Problem) -> None:
    model = problem.model
    if not len(problem.coordinates.free):
        raise InputError(f"{model.source}: every parameter is fixed, so there is no posterior.\nFree one with --free.")
    names = [*model.quantities, *(each.name for each in model.effects)]
    reserved = [*RESERVED, *(f"{each.per}_occasion" for each in model.occasion_effects)]
    for name in (name for name in names if name in reserved or names.count(name) > 1):
        fault = "one of their dimensions" if name in reserved else "both an effect and an entry of `report`"
        raise InputError(f'{model.source}: the draws are stored by name, and "{name}" is {fault}.\nRename it.')


def _at_mean(centre: SearchEstimate, thetas: Array, draws: Draws, in_process: bool) -> SearchEstimate:
    """The plain likelihood at the posterior's mean, or else at its best draw, for the residuals and states."""
    problem = centre.problem.using(centre.maximum.point, estimator=None, sampler=None, density=centre.problem.density)
    theta = np.where(np.ptp(thetas, axis=0) > 0, thetas.mean(axis=0), thetas[0])
    try:
        end = evaluate_at(problem, theta)
    except InputError:
        end = evaluate_at(problem, thetas[draws.log_density.argmax()])
        end = end.noting("The posterior's mean has no likelihood, so the residuals are those of its best draw.")
    estimate = SearchEstimate(problem, end.noting(*centre.maximum.notes), in_process)
    estimate.ruling, estimate.integral = centre.ruling, Check("none")
    return estimate


def _is_varying(problem: Problem, values: Array) -> Array:
    is_free = np.isin(np.arange(len(values)), problem.coordinates.free)
    return is_free | (np.ptp(values, axis=(1, 2)) != 0)


def _intervals(problem: Problem, values: Array) -> Intervals:
    flat = np.where(_is_varying(problem, values)[:, None], values.reshape(len(values), -1), np.nan)
    means = np.where(np.isnan(flat[:, 0]), values[:, 0, 0], flat.mean(axis=1))
    lower, median, upper = np.quantile(flat, (0.025, 0.5, 0.975), axis=1)
    more = {"estimate": (PARAMETER, means), "median": (PARAMETER, median)}
    return Intervals(np.atleast_2d(np.cov(flat)), lower, upper, variables=more)


def _mixing(problem: Problem, values: Array) -> Variables:
    measures = {"r_hat": mixing.r_hat, "ess_bulk": mixing.bulk_size, "ess_tail": mixing.tail_size}
    return {name: (PARAMETER, np.array(list(map(measure, values)))) for name, measure in measures.items()}


def _verdict(
    problem: Problem, centre: SearchEstimate, chains: Chains, values: Array, measures: Variables
) -> tuple[bool, str]:
    (_, count, length), names, free = values.shape, np.array(problem.model.quantities), problem.coordinates.free
    r_hat, sizes = measures["r_hat"][1], np.minimum(measures["ess_bulk"][1], measures["ess_tail"][1])
    r_hat[free], sizes[free] = np.nan_to_num(r_hat[free], nan=np.inf), np.nan_to_num(sizes[free])
    kept = f"{counted(count, 'chain')} of {length} draws"
    if chains.is_interrupted:
        return False, f"The run was interrupted after {kept}, which are kept. Run it again for the rest."
    if centre.maximum.stop in UNSOUND:
        return False, f"At the posterior's mode the density fails. {stop_message(centre.problem, centre.maximum)}"
    faults, needed = [], FEWEST_PER_CHAIN * min(count, 4)
    if (is_apart := r_hat > np.maximum(MOST_R_HAT, 1 + CHANCE / np.maximum(sizes, needed))).any():
        faults.append(f"R-hat is up to {np.nanmax(r_hat):.3f}, for {listed(names[is_apart])}")
    if (is_scarce := sizes < needed).any():
        faults.append(
            f"the effective size is below {needed}, down to {np.nanmin(sizes):.0f}, for {listed(names[is_scarce])}"
        )
    if not faults:
        return True, f"{kept.capitalize()} have mixed."
    more = int(np.clip(2 * needed / max(np.nanmin(sizes), 1), 2, 20).round()) * length
    return False, (
        f"The chains have not mixed: {' and '.join(faults)}. Try sampler.draws={more}. If that does not help, look at "
        "the pairs in `sdmem report`: give tighter priors to parameters that trade off, or fix one."
    )


def _effort_text(target: PosteriorDensity) -> Iterator[str]:
    effort, own = target.tuning.effort, target.problem.unit_likelihood
    parts = [counted(effort.points, "importance point")] * bool(own.size)
    parts += [f"{effort.paths} paths"] * own.is_random
    if parts:
        yield f"each unit's likelihood from {' times '.join(parts)}"


def _warnings(problem: Problem, target: PosteriorDensity, chains: Chains, values: Array) -> Iterator[str]:
    if (noise := max(target.tuning.felt, target.tuning.noise.unit)) > NOISY:
        yield (
            f"Estimates of the log-likelihood scatter by {noise:.2g}, so the chains may stick: the effects are far "
            "from normal, given the data. Look at the traces in `sdmem report`."
        )
    if chains.failed > MOST_FAILED * chains.evaluated:
        yield (
            f"At {chains.failed / chains.evaluated:.0%} of the proposals, density={target.problem.density.name} gave "
            "no likelihood, and the posterior leaves those out. If the model has one there, try another density."
        )
    for name, draws in zip(problem.model.quantities, values):
        if not np.isfinite(draws).all():
            yield f"{name} has no finite value in {1 - np.isfinite(draws).mean():.1%} of the draws."


def _groups(problem: Problem, values: Array, draws: Draws, estimates: Estimates) -> dict[str, Variables]:
    model, layout, shape, units = problem.model, problem.layout, values.shape[1:], len(problem.panel.units)
    posterior: Variables = {name: (DRAW, each) for name, each in zip(model.quantities, values)}
    z, members = estimates.z.reshape(len(draws.x) * units, -1), problem.marginal.members[estimates.members.ravel()]
    named, occasions = layout.named(problem.coordinates.theta(draws.x), z, members), occasions_of(model, problem.panel)
    for effect in model.effects:
        own = named[effect.name].reshape(*shape, units, -1)
        if effect.per is None:
            posterior[effect.name] = (*DRAW, "unit"), own[..., 0]
        else:
            places = occasions[effect.name]
            posterior[effect.name] = (*DRAW, f"{effect.per}_occasion"), own[:, :, places.unit, places.rank]
    x = draws.x.reshape(*shape, -1)
    moved = np.any(np.diff(x, axis=1, prepend=np.nan) != 0, axis=2)
    return {
        "posterior": posterior,
        "sample_stats": {"lp": (DRAW, draws.log_density.reshape(shape)), "accepted": (DRAW, moved)},
        "log_likelihood": {"data": ((*DRAW, "unit"), estimates.logliks.reshape(*shape, units))},
    }
