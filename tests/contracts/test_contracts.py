"""The contract kit passes every installed back end, and catches wrong ones."""

from dataclasses import dataclass, replace

import pytest

from workbench.interfaces.registry import installed, lookup
from workbench.plugin import Formula, InputError, Integral, Intervals, Slopes, check_backend, terms

EVERY = [(kind, name) for kind, entries in installed().items() for name in entries]


@pytest.mark.parametrize(("kind", "name"), EVERY)
def test_an_installed_back_end_keeps_its_contract(kind, name):
    check_backend(lookup(kind, name))


class ForgetsTheConstant(lookup("density", "euler")):
    def derive(self, model):
        return Formula(super().derive(model).term + terms.LOG_2PI / 2)


class ForgetsTheDrift(lookup("density", "euler")):
    def derive(self, model):
        return Formula(terms.substitute([super().derive(model).term], {terms.variable("pull"): terms.ZERO})[0])


class RefusesAll(lookup("density", "euler")):
    def derive(self, model):
        raise InputError("Use density=euler.")


class HalvesTheHessian(lookup("derivatives", "sympy")):
    def integrand(self, joint, tables):
        integrand = super().integrand(joint, tables)
        right = integrand.curvature
        integrand.curvature = lambda theta, z: right(theta, z) / [1, 1, 1, 2, 2, 2, 2]
        return integrand


class ForgetsTheWidth(lookup("integrator", "laplace")):
    def integrate(self, integrand, mode, seed):
        return Integral(mode.value)


class HasWrongSlopes(lookup("integrator", "laplace")):
    def slopes(self, integrand, mode, seed):
        return Slopes(mode.covariance)


class StaysPut(lookup("optimizer", "newton")):
    def maximize(self, objective, start):
        return start


class Overconfident(lookup("uncertainty", "wald")):
    def assess(self, estimate):
        return Intervals(*estimate.wald(estimate.covariance / 4))


class ShiftedQuantiles(lookup("distribution", "Normal")):
    def quantile(self, probability, *arguments):
        return super().quantile(probability, *arguments) + 0.01


class SwapsTheTails(lookup("distribution", "Gamma")):
    def log_tails(self, x, *arguments):
        return super().log_tails(x, *arguments)[::-1]


class LeavesOutTheValueItself(lookup("distribution", "Poisson")):
    def log_tails(self, x, *arguments):
        return super().log_tails(x - 1, *arguments)


class ForgetsTheFactorial(lookup("distribution", "Poisson")):
    def log_density(self, x, mean):
        return x * terms.log(mean / 2) - mean


class DrawsOneMore(lookup("distribution", "NegativeBinomial")):
    def from_normal(self, normal, *arguments):
        return super().from_normal(normal, *arguments) + 1


class HalvesEachMove(lookup("simulator", "euler")):
    def derive(self, model):
        scheme, starts = super().derive(model), [terms.variable(state.name) for state in model.states]
        return replace(scheme, update=[(terms.to_term(end) + start) / 2 for start, end in zip(starts, scheme.update)])


class DropsATask(lookup("executor", "local")):
    def map(self, function, tasks):
        yield from map(function, list(tasks)[1:])


class KeepsEveryProposal(lookup("sampler", "adaptive")):
    def warm_up(self, target, random):
        tuned = super().warm_up(target, random)
        object.__setattr__(
            tuned, "advance", lambda _, n, random: target.evaluate(tuned.proposal.draw(n, random), None, random)
        )
        return tuned


class Undecorated(lookup("density", "euler")):
    width: float = 1.0


@pytest.mark.parametrize(
    ("backend", "complaint"),
    [
        (ForgetsTheConstant, "log-likelihood of Brownian motion"),
        (ForgetsTheDrift, "log-likelihood of Brownian motion"),
        (RefusesAll, "Every model"),
        (HalvesTheHessian, "`curvature`"),
        (ForgetsTheWidth, "integral of a Gaussian"),
        (HasWrongSlopes, "`slopes`"),
        (StaysPut, "Rosenbrock"),
        (Overconfident, "standard error"),
        (ShiftedQuantiles, "below a quantile"),
        (SwapsTheTails, "`log_tails`"),
        (LeavesOutTheValueItself, "`log_tails`"),
        (ForgetsTheFactorial, "sum of the probabilities"),
        (DrawsOneMore, "A draw"),
        (HalvesEachMove, "mean of"),
        (DropsATask, "20 squares"),
        (KeepsEveryProposal, "A posterior"),
        (Undecorated, "width is no option"),
        (dict, "is no back end"),
    ],
)
def test_a_wrong_back_end_is_caught(backend, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check_backend(backend)


def test_an_instance_is_checked_with_its_own_options():
    check_backend(lookup("integrator", "gauss_hermite")(nodes=3))
    with pytest.raises(AssertionError, match="log-likelihood"):
        check_backend(replace(lookup("density", "cfe")(), order=0))


def test_a_class_that_workers_cannot_receive_is_caught():
    @dataclass(frozen=True)
    class Local(lookup("density", "euler")):
        pass

    with pytest.raises(AssertionError, match="pickles"):
        check_backend(Local)
