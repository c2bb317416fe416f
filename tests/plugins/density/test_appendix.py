"""The derived coefficients against the appendix of Picchini and Ditlevsen (2011), its three misprints corrected."""

import numpy as np
import pytest

import workbench as wb
from workbench.cli import main


def derived(name, values):
    found = wb.expand(name, order=2).coefficients
    return [
        float(found[k].xreplace({each: values[each.name] for each in found[k].free_symbols})) for k in (-1, 0, 1, 2)
    ]


@pytest.mark.parametrize("seed", range(3))
def test_orange(seed):
    values = dict(
        zip(("X", "X_0", "sigma", "phi1", "b1", "phi3", "b3"), np.random.default_rng(seed).uniform(0.5, 2, 7))
    )
    s, a, tau = values["sigma"], values["phi1"] + values["b1"], values["phi3"] + values["b3"]
    y, z = (2 * np.sqrt(values[name]) / s for name in ("X", "X_0"))

    def mixed(n):
        return sum(y**i * z ** (n - i) for i in range(n + 1))

    expected = [
        -((y - z) ** 2) / 2,
        -(s**2) * (y**4 - z**4) / (32 * tau * a) + (y**2 - z**2) / (4 * tau) - np.log(y / z) / 2,
        -(s**4) * mixed(6) / (896 * tau**2 * a**2)
        + s**2 * (10 * tau * mixed(2) + 3 * mixed(4)) / (240 * tau**2 * a)  # Printed as 3 (y^5 + y^2 z + z^3).
        - (9 * tau**2 + y * z * mixed(2)) / (24 * y * z * tau**2),
        -(s**4) * (5 * (y**4 + z**4) + 8 * y * z * (y**2 + z**2) + 9 * y**2 * z**2) / (896 * tau**2 * a**2)
        + s**2 * (9 * (y**2 + z**2) + 12 * y * z + 10 * tau) / (240 * tau**2 * a)
        - (y**2 * z**2 + 9 * tau**2) / (24 * y**2 * z**2 * tau**2),
    ]
    assert derived("orange", values) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_square_root(seed):
    values = dict(
        zip(("X", "X_0", "sigma_i", "beta_i", "alpha", "alpha_i"), np.random.default_rng(seed).uniform(0.5, 2, 6))
    )
    b, s = values["beta_i"], values["sigma_i"]
    q = 2 * b * (values["alpha"] + values["alpha_i"]) / s**2 - 1
    y, z = (2 * np.sqrt(values[name]) / s for name in ("X", "X_0"))
    expected = [
        -((y - z) ** 2) / 2,
        np.log(y / z) * (q + 0.5) - b * (y**2 - z**2) / 4,
        -(-12 * b * y * z * (q + 1) + b**2 * (y**3 * z + (y * z) ** 2 + y * z**3) + 12 * q**2 - 3) / (24 * y * z),
        -(b**2 * (y * z) ** 2 + 12 * q**2 - 3) / (24 * (y * z) ** 2),
    ]
    assert derived("cir", values) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_ornstein_uhlenbeck(seed):
    names = [f"{stem}{ij}" for stem in ("b", "beta") for ij in (11, 12, 21, 22)]
    names += [f"{stem}{i}{end}" for stem, end in (("X", ""), ("X", "_0"), ("alpha", ""), ("sigma", "")) for i in (1, 2)]
    v = dict(zip(names, np.random.default_rng(seed).uniform(0.5, 2, len(names))))
    k11, k12, k21, k22 = (
        v[f"b{i}{j}"] * v[f"beta{i}{j}"] * v[f"sigma{j}"] / v[f"sigma{i}"] for i in (1, 2) for j in (1, 2)
    )
    h1, h2 = ((v[f"X{i}"] - v[f"X{i}_0"]) / v[f"sigma{i}"] for i in (1, 2))
    d1, d2 = ((v[f"X{i}_0"] - v[f"alpha{i}"]) / v[f"sigma{i}"] for i in (1, 2))
    cross = k11 * k12 + k21 * k22  # Printed once as k11 k12 k21 k22.
    expected = [
        -(h1**2 + h2**2) / 2,
        -h1 * ((h1 + 2 * d1) * k11 + (h2 + 2 * d2) * k12) / 2 - h2 * ((h1 + 2 * d1) * k21 + (h2 + 2 * d2) * k22) / 2,
        (k11 - (d1 * k11 + d2 * k12) ** 2 + k22 - (d1 * k21 + d2 * k22) ** 2) / 2
        - h1 * (d1 * (k11**2 + k21**2) + d2 * cross) / 2
        + h1**2 * (-4 * k11**2 + k12**2 - 2 * k12 * k21 - 3 * k21**2) / 24
        - h2 * (d1 * cross + d2 * (k12**2 + k22**2)) / 2
        + h2**2 * (-4 * k22**2 + k21**2 - 2 * k12 * k21 - 3 * k12**2) / 24
        - h1 * h2 * cross / 3,
        -(2 * k11**2 + 2 * k22**2 + (k12 + k21) ** 2) / 12
        + h1 * (k12 - k21) * (d1 * cross + d2 * (k12**2 + k22**2)) / 6
        + (h1**2 - h2**2) * (k12 - k21) * cross / 12
        + h2 * (k21 - k12) * (d1 * (k11**2 + k21**2) + d2 * cross) / 6
        + h1 * h2 * (k12 - k21) * (k22**2 + k12**2 - k11**2 - k21**2) / 12,  # Printed with + k21^2.
    ]
    assert derived("ou2d", v) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "states",
    [
        {"X": {"drift": "-k * X / sqrt(1 + X^2)", "diffusion": 1}},
        {"X": {"drift": "sin(t) - k * tanh(X)", "diffusion": "1 + exp(-X^2)"}},
        {"X": {"drift": "-k * X", "diffusion": "exp(-t)"}},
        {"X": {"drift": "1 - X", "diffusion": "X^k", "domain": "positive"}},
        {"X": {"drift": "-k * X", "diffusion": [1, "k"]}},
        {
            "X": {"drift": 0, "diffusion": "sqrt(V)"},
            "V": {"drift": "k * (1 - V)", "diffusion": "sqrt(V)", "domain": "positive"},
        },
    ],
)
def test_every_route_prints(states):
    found = wb.expand({"states": states, "parameters": {"k": 0.7}}, order=1)
    assert "C_1 = " in str(found)
    assert "C_{1} &= " in found.latex()


def test_the_order_has_a_limit(capsys):
    assert main(["expand", "orange", "--order", "1000"]) == 2
    assert "from 0 to 10" in capsys.readouterr().err


def test_a_derivation_too_large_names_euler():
    names = [f"X{i}" for i in range(6)]
    states = {x: {"drift": f"-k * {x}", "diffusion": f"sqrt(1 + {' + '.join(f'{y}^2' for y in names)})"} for x in names}
    with pytest.raises(wb.InputError, match=r"(?s)too large.*density=euler"):
        wb.expand({"states": states, "parameters": {"k": 1}}, order=4)


def test_latex_has_only_what_pdflatex_knows_and_breaks_long_sums():
    states = {"X": {"drift": "κ * X - Σ_1 * X^3", "diffusion": "σ"}}
    latex = wb.expand({"states": states, "parameters": {"κ": 1, "Σ_1": 1, "σ": 1}}).latex()
    assert latex.isascii() and all(each in latex for each in (r"\kappa", r"\Sigma", r"&\quad"))


def test_a_level_stays_text_in_latex():
    states = {"X": {"drift": 'k * (arm == "$50%_#{x}") - X', "diffusion": 1}}
    latex = wb.expand({"covariates": ["arm"], "states": states, "parameters": {"k": 1}}).latex()
    assert r"\$50\%\_\#\{x\}" in latex
    assert "$50%" not in latex


def test_a_parameter_in_an_exponent_prints_as_a_power(one_state):
    found = wb.expand(one_state("k * (1 - X)", "s * X^g", "positive", k=1, s=0.4, g=0.7), order=1)
    drift = {str(name): each for name, each in found.definitions}["mu_Y"]
    values = {each: {"X": 2, "k": 1, "s": 0.4, "g": 0.7}[each.name] for each in drift.free_symbols}
    assert float(drift.subs(values)) == pytest.approx(-1 / (0.4 * 2**0.7) - 0.4 * 0.7 * 2**-0.3 / 2)
    assert "Step" not in str(found)
    assert "exp(" not in str(found)
