"""Distributions with a shape, written around their modes so that no digit is lost as the shape grows without limit.

Their textbook log densities cancel to rounding noise there, and an optimiser would climb that noise.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from workbench.plugin import Array, Distribution, Term, terms

from .incomplete import beta_tails, gamma_tails

MOST_DF = 1e12  # Beyond, the tails are normal to more digits than rounding leaves them.


class Gamma(Distribution):
    """Positive, with mean shape * scale."""

    name = "Gamma"
    arguments = ("shape", "scale")
    positive = ("shape", "scale")

    def support(self, *arguments: Term) -> tuple[float, float]:
        return 0, math.inf

    def log_density(self, x: Term, *arguments: Term) -> Term:
        shape, scale = arguments
        return (shape - 1) * terms.log(x) - x / scale - shape * terms.log(scale) - terms.lgamma(shape)

    def log_tails(self, x: Term, *arguments: Term) -> tuple[Term, Term]:
        shape, scale = arguments
        return gamma_tails(shape, terms.log(x / scale))

    def quantile(self, probability: Array, *arguments: Array) -> Array:
        from scipy.special import gammaincinv

        return np.asarray(gammaincinv(arguments[0], probability) * arguments[1])

    def centre_and_spread(self, *arguments: Term) -> tuple[Term, Term]:
        shape, scale = arguments
        return terms.log(shape * scale), shape**-0.5

    def standard_log_density(self, z: Term, *arguments: Term) -> Term:
        shape = arguments[0]
        return -shape * terms.expm1mx(z * shape**-0.5) - terms.LOG_2PI / 2 - terms.stirling_error(shape)

    def moments(self, *arguments: Term) -> tuple[Term, Term]:
        shape, scale = arguments
        return shape * scale, shape * scale**2


class Beta(Distribution):
    """Between lo and hi, with shapes a and b."""

    name = "Beta"
    arguments = ("a", "b", "lo", "hi")
    defaults: ClassVar[Mapping[str, float]] = {"lo": 0, "hi": 1}
    positive = ("a", "b")

    def support(self, *arguments: Term) -> tuple[Term, Term]:
        return arguments[2], arguments[3]

    def log_density(self, x: Term, *arguments: Term) -> Term:
        a, b, lo, hi = arguments
        kernel = (a - 1) * terms.log(x - lo) + (b - 1) * terms.log(hi - x) - (a + b - 1) * terms.log(hi - lo)
        return kernel + terms.lgamma(a + b) - terms.lgamma(a) - terms.lgamma(b)

    def log_tails(self, x: Term, *arguments: Term) -> tuple[Term, Term]:
        a, b, lo, hi = arguments
        return beta_tails(a, b, terms.log(x - lo) - terms.log(hi - x))

    def quantile(self, probability: Array, *arguments: Array) -> Array:
        from scipy.special import betaincinv

        a, b, lo, hi = arguments
        return np.asarray(lo + (hi - lo) * betaincinv(a, b, probability))

    def centre_and_spread(self, *arguments: Term) -> tuple[Term, Term]:
        a, b = arguments[:2]
        return terms.log(a) - terms.log(b), terms.sqrt(1 / a + 1 / b)

    def standard_log_density(self, z: Term, *arguments: Term) -> Term:
        """With p = a / n, q = b / n and d the logit's distance from its mode: -n log(q e^(-p d) + p e^(q d))."""
        a, b = arguments[:2]
        n, d = a + b, z * self.centre_and_spread(*arguments)[1]
        p, q = a / n, b / n
        excess = q * terms.expm1mx(-p * d) + p * terms.expm1mx(q * d)
        constant = terms.stirling_error(n) - terms.stirling_error(a) - terms.stirling_error(b) - terms.LOG_2PI / 2
        return constant - n * terms.log1p(excess)

    def fault(self, *values: float) -> str | None:
        return super().fault(*values) if all(map(math.isfinite, values)) else "its arguments must be finite"


class StudentT(Distribution):
    """On the real line, with heavy tails: mean + scale times Student's t."""

    name = "StudentT"
    arguments = ("df", "mean", "scale")
    defaults: ClassVar[Mapping[str, float]] = {"mean": 0, "scale": 1}
    positive = ("df", "scale")

    def log_density(self, x: Term, *arguments: Term) -> Term:
        _, mean, scale = arguments
        return self.standard_log_density((x - mean) / scale, *arguments) - terms.log(scale)

    def log_tails(self, x: Term, *arguments: Term) -> tuple[Term, Term]:
        """2 arcsinh(t / sqrt(df)) is the logit of a Beta(df / 2, df / 2)."""
        df, mean, scale = arguments
        df = terms.where(df - MOST_DF, MOST_DF, df)
        return beta_tails(df / 2, df / 2, 2 * terms.arcsinh((x - mean) / scale / terms.sqrt(df)))

    def quantile(self, probability: Array, *arguments: Array) -> Array:
        from scipy.special import stdtrit

        df, mean, scale = arguments
        return np.asarray(mean + scale * stdtrit(df, probability))

    def centre_and_spread(self, *arguments: Term) -> tuple[Term, Term]:
        return arguments[1], arguments[2]

    def standard_log_density(self, z: Term, *arguments: Term) -> Term:
        df = arguments[0]
        ratio = (terms.logrel(1 / df) - 1) / 2 + terms.stirling_error((df + 1) / 2) - terms.stirling_error(df / 2)
        return ratio - terms.LOG_2PI / 2 - (df + 1) / 2 * terms.log1p(z * z / df)

    def moments(self, *arguments: Term) -> tuple[Term, Term]:
        df, mean, scale = arguments
        return mean, scale**2 * df / terms.where(df - 2, df - 2, math.nan)


class Weibull(Distribution):
    """Positive; (x / scale)^shape is a standard exponential."""

    name = "Weibull"
    arguments = ("shape", "scale")
    positive = ("shape", "scale")

    def support(self, *arguments: Term) -> tuple[float, float]:
        return 0, math.inf

    def log_density(self, x: Term, *arguments: Term) -> Term:
        shape, scale = arguments
        return self.standard_log_density(shape * terms.log(x / scale)) + terms.log(shape / x)

    def log_tails(self, x: Term, *arguments: Term) -> tuple[Term, Term]:
        shape, scale = arguments
        z = shape * terms.log(x / scale)
        small = terms.where(z, 0, z)
        low = small + terms.log(terms.exprel(-terms.exp(small)))
        return terms.where(z, terms.log1p(-terms.exp(-terms.exp(z - small))), low), -terms.exp(z)

    def quantile(self, probability: Array, *arguments: Array) -> Array:
        shape, scale = arguments
        return np.asarray(scale * (-np.log1p(-probability)) ** (1 / shape))

    def centre_and_spread(self, *arguments: Term) -> tuple[Term, Term]:
        shape, scale = arguments
        return terms.log(scale), 1 / shape

    def standard_log_density(self, z: Term, *arguments: Term) -> Term:
        return z - terms.exp(z)

    def normal_score(self, z: Term, *arguments: Term) -> Term:
        smaller_tail = terms.where(z, -terms.exp(z), terms.log(-terms.expm1(-terms.exp(z))))
        return terms.where(z, -1, 1) * terms.normal_quantile(smaller_tail)
