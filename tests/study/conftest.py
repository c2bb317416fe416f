import pytest

import workbench as wb


@pytest.fixture
def brownian():
    """Brownian motion with drift, whose maximum likelihood has a closed form."""
    model = {
        "states": {"X": {"drift": "mu", "diffusion": "sigma", "initial": 0}},
        "parameters": {"mu": {"value": 1}, "sigma": {"value": 0.5, "lower": 0}},
    }
    return {
        "model": model,
        "replicates": 6,
        "seed": 3,
        "designs": {"few": {"units": 2, "times": [0, 1, 2, 3]}, "more": {"units": 5, "times": [0, 1, 2, 3]}},
        "simulator": {"name": "euler", "step": 1},
        "methods": {"euler": ["density=euler"]},
    }


@pytest.fixture
def run():
    return lambda experiment, **more: wb.run(experiment, **{"executor": {"workers": 1}, "progress": False} | more)
