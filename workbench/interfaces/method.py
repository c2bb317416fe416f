"""A method: one back end of each kind, and a seed."""

import numbers
from collections.abc import Mapping
from typing import Any, TypeAlias

from workbench.base.errors import InputError, nearest
from workbench.interfaces.density import Density
from workbench.interfaces.registry import make
from workbench.model.schema import Model

Choice: TypeAlias = str | Mapping[str, Any] | None  # A back end's name, or its name and options.

DEFAULTS = {
    "estimator": "maximum_likelihood",
    "density": "auto",
    "integrator": "laplace",
    "derivatives": "auto",
    "optimizer": "newton",
    "sampler": "adaptive",
    "uncertainty": "wald",
    "simulator": "auto",
    "executor": "local",
}
SETTINGS: dict[str, Any] = {"seed": 0, "checks": "auto"}
FITTING = tuple(kind for kind in DEFAULTS if kind not in ("simulator", "executor"))  # The kinds that make a fit.
POSTERIOR = "posterior"  # The estimator for which the choice of a sampler asks.
APPROXIMATIONS = ("density", "integrator")  # The kinds whose error a fit checks.
CHECKS = ("auto", "always", "never")


class Method:
    """Back ends by kind, as attributes. Each is given as a name, as `{"name": ..., option: ...}`, or ready made."""

    def __init__(self, choices: Mapping[str, Any] | None = None) -> None:
        self.choices = {key: choice for key, choice in (choices or {}).items() if choice is not None}
        if "sampler" in self.choices:
            self.choices.setdefault("estimator", POSTERIOR)
        for key, choice in self.choices.items():
            if key in DEFAULTS:
                setattr(self, key, make(key, choice, DEFAULTS[key]))
            elif key not in SETTINGS:
                raise InputError(f'There is no setting "{key}". {nearest(key, [*DEFAULTS, *SETTINGS], "settings")}')
        seed = self.choices.get("seed", SETTINGS["seed"])
        if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or not 0 <= int(seed) < 2**63:
            raise InputError(f'seed is "{seed}", but must be a whole number from 0 to 2^63 - 1.')
        self.seed = int(seed)
        self.checks = self.choices.get("checks", SETTINGS["checks"])
        if not isinstance(self.checks, str) or self.checks not in CHECKS:
            raise InputError(f'checks is "{self.checks}", but must be auto, always or never.')

    def __getattr__(self, kind: str) -> Any:
        if kind not in DEFAULTS:
            raise AttributeError(kind)
        setattr(self, kind, make(kind, DEFAULTS[kind]))
        return getattr(self, kind)

    @property
    def is_checked(self) -> bool:
        """True if a fit checks its approximations."""
        is_usual = self.uncertainty.assesses and self.optimizer.searches
        return bool(self.checks == "always" or (self.checks == "auto" and is_usual))

    @property
    def fitting(self) -> list[str]:
        """The kinds that make its fit."""
        return [kind for kind in FITTING if kind != "sampler" or self.estimator.priors]

    @property
    def is_auto(self) -> bool:
        """True if the density is left to the workbench."""
        return type(self.density).referee is not Density.referee

    def taking(self, density: Density, model: Model) -> Density:
        """The density that stands in for one which `auto` has chosen."""
        return density.for_sampling(model) if self.is_auto and self.estimator.priors else density

    def replace(self, **choices: Any) -> "Method":
        return Method(self.choices | choices)

    def config(self, *kinds: str) -> dict[str, Any]:
        """These kinds' names and options, and the seed, as JSON types; `Method(config)` gives them back."""
        return {kind: getattr(self, kind).config() for kind in kinds} | {"seed": self.seed}
