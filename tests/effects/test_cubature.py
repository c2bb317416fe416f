import numpy as np
import pytest
from scipy import special, stats

from workbench.effects.cubature import truncated


@pytest.mark.parametrize(("lower", "upper"), [(-np.inf, np.inf), (-1, 2), (3, np.inf), (20, 21), (-np.inf, -60)])
def test_ranks_become_the_quantiles_of_a_truncated_normal(lower, upper):
    normal, law = np.linspace(-4, 4, 17), stats.truncnorm(lower, upper)
    position, log_slope = truncated(normal, np.array([float(lower)]), np.array([float(upper)]))
    np.testing.assert_allclose(position, law.ppf(special.ndtr(normal)), rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(log_slope, stats.norm.logpdf(normal) - law.logpdf(position), atol=1e-8)


def test_an_end_that_is_unknown_gives_no_slope():
    with np.errstate(all="ignore"):
        assert np.isnan(truncated(np.zeros(1), np.array([np.nan]), np.array([1.0]))[1]).all()
