"""Small tables whose likelihood has a maximum for each effect that may explain the variation between units."""

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.inference.search import starts, swaps
from workbench.likelihood.restricted.marginal import RestrictedMarginal
from workbench.study.reader import load_experiment
from workbench.study.replicates import simulate_replicate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

QUICK = {"density": "cfe", "uncertainty": "none"}


@pytest.mark.parametrize(
    ("name", "units", "times", "seed", "better"),
    [
        ("orange", 10, np.linspace(118, 1582, 7), 11, {"sd_phi1": 0.1, "sd_phi3": 80}),
        ("ou2d", 7, np.linspace(0, 1, 20), 14, {"alpha1": -0.1, "alpha2": 2.9, "beta12": 2.7, "nu21": 18, "nu22": 11}),
        ("ou2d", 20, np.linspace(0, 1, 20), 66, {"alpha1": 2.2, "alpha2": 0, "nu11": 1e4, "nu12": 230, "nu22": 1e4}),
    ],
)
def test_the_higher_maximum_is_found(monkeypatch, name, units, times, seed, better):
    table, model = wb.simulate(name, units=units, times=times, seed=seed), wb.load_model(name)
    values = {key: value * (3 if name == "orange" else 1) for key, value in model.values.items()}
    fit = wb.fit(model, table, values=values, **QUICK)
    monkeypatch.setattr(starts, "PROPOSALS", (starts.given_start,))
    lower, higher = (wb.fit(model, table, values=each, **QUICK).loglik for each in (values, better))
    assert higher > lower + 0.05
    assert fit.loglik == pytest.approx(higher, abs=1e-3)


def test_a_well_determined_maximum_takes_one_search(monkeypatch, ou, simulated):
    searches, ascend = [], starts.ascend
    monkeypatch.setattr(starts, "ascend", lambda *given: searches.append(given) or ascend(*given))
    monkeypatch.setattr(swaps, "_Rivals", None)
    assert wb.fit(ou, simulated(ou, 15, np.linspace(0, 5, 21)), uncertainty="none").status == "converged"
    assert len(searches) == 1


def paper_table(replicate):
    experiment = load_experiment("paper_cir")
    panel = simulate_replicate(experiment, experiment.designs[0], replicate)
    return pd.DataFrame({"unit": panel.unit_of_row, "time": panel.time, "X": panel.values[:, 0]})


def test_a_side_trip_follows_no_series_that_diverges(monkeypatch):
    asked, evaluate = [], RestrictedMarginal.evaluate
    monkeypatch.setattr("workbench.likelihood.problem.CompiledRestricted", RestrictedMarginal)
    monkeypatch.setattr(RestrictedMarginal, "evaluate", lambda *given: asked.append(given[1]) or evaluate(*given))
    fit = wb.fit("cir", paper_table(499), **QUICK)
    assert fit.loglik == pytest.approx(-38.189, abs=1e-3)
    assert len(asked) < 20


@pytest.mark.parametrize(("replicate", "loglik"), [(413, -28.581), (406, -32.608), (365, -19.775)])
def test_a_limit_does_not_give_way_to_a_series_that_diverges_beyond_it(replicate, loglik):
    fit = wb.fit("cir", paper_table(replicate), **QUICK)
    assert fit.status == "boundary"
    assert fit.loglik == pytest.approx(loglik, abs=2e-3)
