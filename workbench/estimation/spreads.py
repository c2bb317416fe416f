"""How well the data determine the spread of each effect, and so whether Wald intervals can be believed."""

import numpy as np

from workbench.arrays import Array
from workbench.backends.registry import distributions
from workbench.errors import listed
from workbench.estimation.problem import Problem
from workbench.estimation.search import Maximum
from workbench.model.schema import Law
from workbench.symbolic.conversion import to_term
from workbench.symbolic.kernel import Kernel

FEW_UNITS = 10  # With ten, even the interval for a normal mean covers only 90% of the time.
# A standard error of the log of a spread. About here its profile interval begins to include zero (at 0.27 with many
# units, at 0.4 with a dozen), which an interval on the log scale never does.
FAINT = 0.3
STEP = 1e-3


def wald_cautions(problem: Problem, maximum: Maximum) -> list[str]:
    model, units = problem.model, len(problem.panel.units)
    if maximum.binding:
        return [
            "The estimates lie on a condition, and these intervals take it as an equation, so they may be far too "
            "short. Use uncertainty=profile."
        ]
    if not model.effects or units == 1 or not len(problem.coordinates.free):
        return []
    if units <= FEW_UNITS:
        return [
            f"With only {units} units, Wald intervals mislead: they tend to be too short, above all for the "
            "variation between units. Use uncertainty=profile."
        ]
    faint = [effect.name for effect, flag in zip(model.continuous_effects, _faint(problem, maximum)) if flag]
    if not faint:
        return []
    return [
        f"The variance of {listed(faint)} between units is within two standard errors of zero, where Wald "
        "intervals mislead. Use uncertainty=profile to learn how large it may be."
    ]


def _faint(problem: Problem, maximum: Maximum) -> Array:
    """True for the continuous effects whose spread is near zero, or on its way there."""
    assert maximum.x is not None and maximum.shape is not None
    joint, shape, members = problem.derivation.joint, maximum.shape, problem.tables.members
    if not joint.z:
        return np.zeros(0, bool)

    def build() -> Kernel:
        laws = [effect.law for effect in problem.model.effects if isinstance(effect.law, Law)]
        spreads = [distributions()[law.name].centre_and_spread(*map(to_term, law.arguments))[1] for law in laws]
        return Kernel([joint.theta, joint.member], joint.per_member(spreads))

    variances, vectors = np.linalg.eigh(shape.covariance)
    moves = np.vstack([0 * maximum.x, shape.limit, (vectors * np.sqrt(np.abs(variances))).T])
    thetas = problem.coordinates.natural(maximum.x + STEP * moves)[0]
    members = members[:: 1 + len(members) // 100]
    spreads = joint.compiled("spreads", build)(thetas, members, repeats=(len(members), 1))
    logs = np.log(spreads.reshape(len(moves), len(members), -1).mean(axis=1))
    slopes = (logs[1:] - logs[0]) / STEP
    return (slopes[0] < -0.1) | (np.linalg.norm(slopes[1:], axis=0) > FAINT)
