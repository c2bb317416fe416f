"""Shoji and Ozaki's local linearisation, as `density=shoji_ozaki`.

The Lamperti transform y = integral of dx / diffusion gives dy = f dt + dW. Over a step h, f is replaced by
f + L (y - y0) + M (t - t0), with L = f_y and M = f_t + f_yy / 2. That linear equation has a normal solution:

    mean     = y0 + f h (e^(Lh) - 1) / (Lh) + M h^2 (e^(Lh) - 1 - Lh) / (Lh)^2
    variance = h (e^(2Lh) - 1) / (2Lh)
"""

from dataclasses import dataclass

import sympy

from workbench.plugin import Density, Formula, InputError, Model, Transition, hookimpl, terms


@dataclass(frozen=True)
class ShojiOzaki(Density):
    """Local linearisation of the drift; for one state."""

    name = "shoji_ozaki"
    curvature: bool = True  # Whether M has the term f_yy / 2, which Ito's formula adds.

    def derive(self, model: Model) -> Formula:
        move = Transition(model)
        if move.diffusion.shape != (1, 1):
            raise _refusal(model, "one state with one source of noise", "cfe")
        x, x_end, t, drift, diffusion = move.start[0], move.end[0], move.time, move.drift[0], move.diffusion[0]
        if diffusion.is_zero or diffusion.has(t):
            raise _refusal(model, "a diffusion that is not zero and does not depend on time", "cfe")

        # Derivatives in y are written in x, so the transform is never inverted: d/dy = diffusion d/dx.
        f = drift / diffusion - diffusion.diff(x) / 2
        slope = diffusion * f.diff(x)
        trend = f.diff(t) + (diffusion * slope.diff(x) / 2 if self.curvature else 0)
        if any(kink.has(x, t) for kink in f.atoms(sympy.Abs, sympy.Max, sympy.Min)):
            raise _refusal(model, "smooth equations", "euler")
        y = _lamperti(model, diffusion, x)

        # From here on terms, for `exprel`: the two ratios above, with all their digits at and near L = 0.
        f, slope, trend, h = map(terms.to_term, (f, slope, trend, move.step))
        mean = f * h * terms.exprel(slope * h) + trend * h**2 * terms.exprel(slope * h, order=2)
        variance = h * terms.exprel(2 * slope * h)
        residual = terms.to_term(y.subs(x, x_end) - y) - mean
        jacobian = terms.log(terms.absolute(terms.to_term(diffusion.subs(x, x_end))))
        return Formula(-(residual**2 / variance + terms.log(variance) + terms.LOG_2PI) / 2 - jacobian)


def _lamperti(model: Model, diffusion: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    y = sympy.integrate(1 / diffusion, x, conds="none")
    if y.has(sympy.Integral, sympy.Piecewise, sympy.RootSum, sympy.I):
        raise _refusal(model, "a diffusion whose reciprocal has a closed-form integral", "cfe")
    # SymPy integrates 1 / u to log(u) even where u is negative.
    return y.replace(sympy.log, lambda u: sympy.log(sympy.Abs(u, evaluate=False)))


def _refusal(model: Model, need: str, other: str) -> InputError:
    return InputError(f"{model.source}: density=shoji_ozaki needs {need}.\nUse density={other}.")


@hookimpl
def register_density() -> list[type[Density]]:
    return [ShojiOzaki]
