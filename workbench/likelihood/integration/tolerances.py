"""The tolerances of the log-likelihood and of its Hessian by differences."""

import numpy as np

DEGENERATE = 25.0  # A conditional variance this many times the effect's own belongs to a mode that is about to vanish.
ROUNDING, RELATIVE_ROUNDING = 1e-7, 1e-14  # In the log-likelihood: what the modes' search leaves, and a long sum.
EPSILON = float(np.finfo(float).eps)
SINGULAR = 1e-11  # An eigenvalue of the correlation matrix at which rounding would pass for a gain in log-likelihood.
SHORTEST = 1000 * EPSILON  # A shorter step, as a share of a parameter, leaves a difference under three digits.
EXACT_STEP, ROUGH_STEP = 1e-4, 2e-2  # In standard errors: for an exact gradient, and one that is itself a difference.
MOST_BEND = 300.0  # A step along which the curvature is so many times what was expected is taken again, shorter.
COSTLY = 1e6  # Operations in one evaluation, beyond which a Hessian by differences serves twice.
REGULAR, DISTINCT = 1.0, 0.01  # A Hessian's least eigenvalue: over long steps, and as a correlation matrix.
MISFIT = 1e8  # No table that fits has a log-likelihood below minus this.
