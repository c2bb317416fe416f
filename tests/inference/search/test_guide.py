import numpy as np
import pytest

import workbench as wb
from workbench.inference.search import surrogate, tolerances


@pytest.mark.parametrize("step", [0.05, 1.5], ids=["a good guide", "a poor guide"])
def test_a_guided_search_gives_the_plain_searchs_estimates_and_errors(ou, simulated, monkeypatch, step):
    data = simulated(ou, 20, step * np.arange(40))
    plain = wb.fit(ou, data, values={"k": 2.5, "s": 0.3}, checks="never").dataset
    for name in ("MANY_PARAMETERS", "COSTLY_HESSIAN", "SURROGATE_SAVING"):
        monkeypatch.setattr(tolerances, name, 0)
    asked, curvature = [], surrogate.SurrogateHessian.curvature
    monkeypatch.setattr(surrogate.SurrogateHessian, "curvature", lambda self, x: asked.append(x) or curvature(self, x))
    guided = wb.fit(ou, data, values={"k": 2.5, "s": 0.3}, checks="never").dataset
    assert asked
    assert guided["status"] == plain["status"]
    assert guided["loglik"].item() == pytest.approx(plain["loglik"].item(), abs=1e-6)
    assert guided["std_error"].values == pytest.approx(plain["std_error"].values, rel=1e-4, nan_ok=True)


def test_the_total_spread_has_the_slopes_that_it_states():
    totals, x = surrogate._Totals(np.array([0.3, -2.0, 5.0]), np.array([0.7, 1e-4, 1.0])), np.array([-1.0, 1.5, 900.0])
    (_, slope, bend), up, down = totals.at(x), totals.at(x + 1e-5), totals.at(x - 1e-5)
    assert slope == pytest.approx((up[0] - down[0]) / 2e-5, rel=1e-7)
    assert bend == pytest.approx(np.log(up[1] / down[1]) / 2e-5, rel=1e-7)
    assert totals.at(totals.origin)[1] == pytest.approx(1)
