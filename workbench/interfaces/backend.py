"""What all back ends share: a name, and options that are typed, frozen fields."""

import dataclasses
import functools
import json
import math
import numbers
import types
import typing
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from workbench.base.errors import InputError, nearest
from workbench.base.yaml_text import scalar


@dataclasses.dataclass(frozen=True)
class Backend:
    """Subclass as a frozen dataclass. Each field is an option, and needs a default.

    The docstring's first line is what `sdmem plugins` shows. Refuse bad options in `__post_init__`.
    """

    kind: ClassVar[str]
    name: ClassVar[str]

    @classmethod
    def configured(cls, options: Mapping[str, Any]) -> Self:
        """An instance with the given options, each checked against its field's type."""
        hints = _option_types(typing.cast(Any, cls))
        for option in options.keys() - hints.keys():
            raise InputError(
                f'{cls.kind}={cls.name} has no option "{option}". {nearest(str(option), hints, "options")}'
            )
        return cls(**{key: _typed(f"{cls.kind}.{key}", value, hints[key]) for key, value in options.items()})

    def config(self) -> dict[str, Any]:
        """The name and every option."""
        return {key: getattr(self, key) for key in ("name", *_option_types(type(self)))}  # type: ignore[arg-type]

    def require_range(self, option: str, lowest: float, highest: float = math.inf) -> None:
        """Refuse an option's value outside these limits. None passes."""
        value = getattr(self, option)
        if value is not None and not lowest <= value <= highest:
            limits = f"at least {lowest}" if highest == math.inf else f"from {lowest} to {highest}"
            raise InputError(f"{self.kind}.{option} is {value}, but must be {limits}.")


@functools.cache
def _option_types(backend: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(backend)
    return {field.name: hints[field.name] for field in dataclasses.fields(backend)}


def _typed(key: str, value: Any, hint: Any) -> Any:
    union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    expected: list[str] = []
    for choice in typing.get_args(hint) if union else (hint,):
        if typing.get_origin(choice) is Literal:
            if value in typing.get_args(choice):
                return value
            expected += map(str, typing.get_args(choice))
        elif choice in (int, float):
            number = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
            if number and (choice is float or value == int(value)):
                return choice(value)
            expected.append("a whole number" if choice is int else "a number")
        elif not isinstance(choice, type) or isinstance(value, choice):
            return value
        elif choice is not type(None):
            expected.append({str: "text", bool: "true or false"}.get(choice, choice.__name__))
    raise InputError(f'{key} is "{value}", but must be {" or ".join(expected)}.')


def as_overrides(kind: str, config: Mapping[str, Any], without: Mapping[str, Any] | None = None) -> list[str]:
    """The overrides that choose a back end of this config. Options that have the values of `without` are left out."""
    options = [
        (key, value) for key, value in config.items() if key != "name" and (key, value) not in (without or {}).items()
    ]
    return [f"{kind}={config['name']}", *(f"{kind}.{key}={spelled(value)}" for key, value in options)]


def spelled(value: Any) -> str:
    """An option's value as an override spells it."""
    return (
        value
        if isinstance(value, str) and value.isidentifier() and scalar(value) == value
        else json.dumps(value, ensure_ascii=False)
    )
