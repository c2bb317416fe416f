"""Finds the installed back ends. The built-in ones come through the same entry points as anyone's."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any

import pluggy

from workbench.base.errors import InputError, nearest
from workbench.interfaces import hookspecs
from workbench.interfaces.backend import Backend
from workbench.model.distribution import Distribution

GROUP = "sdmem.plugins"
KINDS = tuple(name.removeprefix("register_") for name in vars(hookspecs) if name.startswith("register_"))


class PluginWarning(UserWarning):
    """A plugin could not be loaded, and is left out."""


@dataclasses.dataclass(frozen=True)
class Entry:
    backend: type[Any]
    origin: str  # The distribution that provides it.


@functools.cache
def installed() -> Mapping[str, Mapping[str, Entry]]:
    """Every back end, by kind and name."""
    entries: dict[str, dict[str, Entry]] = {kind: {} for kind in KINDS}
    packages: dict[object, str] = {}
    for point in entry_points(group=GROUP):
        if point.dist not in packages:  # Each look at a name parses the package's metadata again.
            packages[point.dist] = point.dist.name if point.dist else point.module
        origin = packages[point.dist]
        try:
            offered = _offered(point.load())
        except (Exception, SystemExit) as error:
            message = f'The plugin "{point.name}" of {origin} is broken and was left out'
            warnings.warn(f"{message}: {type(error).__name__}: {error}", PluginWarning, stacklevel=2)
            continue
        for kind, backend in offered:
            if (other := entries[kind].get(backend.name)) is not None:
                raise InputError(
                    f'The {kind} "{backend.name}" is registered twice, by {other.origin} and by {origin}.\n'
                    "Uninstall one of them, or rename it."
                )
            entries[kind][backend.name] = Entry(backend, origin)
    return entries


def _offered(plugin: object) -> list[tuple[str, type[Any]]]:
    # A manager for each plugin, since pluggy lets one plugin's fault abort the calls to all.
    manager = pluggy.PluginManager("sdmem")
    manager.add_hookspecs(hookspecs)
    manager.register(plugin)
    manager.check_pending()
    offered = []
    for kind in KINDS:
        hook = getattr(manager.hook, f"register_{kind}")
        if hasattr(plugin, hook.name) and not hook.get_hookimpls():
            raise TypeError(f"{hook.name} needs the decorator @hookimpl")
        for classes in hook():
            for backend in classes:
                if not (isinstance(backend, type) and getattr(backend, "kind", None) == kind):
                    raise TypeError(f"{hook.name} must return subclasses of {kind.title()}, not {backend!r}")
                refuse_malformed(backend)
                offered.append((kind, backend))
    return offered


def refuse_malformed(backend: Any) -> None:
    """Raise TypeError for a class that could not be listed, chosen by an override, or recorded in a result."""
    if getattr(backend, "kind", None) not in KINDS:
        raise TypeError(f"{backend.__name__} is no back end. Subclass one of {', '.join(map(str.title, KINDS))}.")
    name = getattr(backend, "name", None)
    if not (isinstance(name, str) and name.isidentifier()):
        raise TypeError(f"{backend.__name__} needs a `name` of letters, digits and underscores")
    instance = backend()  # Every option needs a default, and every abstract method a body.
    if not isinstance(instance, Backend):
        if not isinstance(getattr(backend, "arguments", None), tuple):
            raise TypeError(f"{backend.__name__} needs `arguments`, a tuple of names")
        return
    instance.configured({})  # Fails now, not at the first use, if an option's annotation cannot be resolved.
    for option, value in instance.config().items():
        if not isinstance(value, str | int | float | None):
            raise TypeError(f"the option {option} of {backend.__name__} must be text, a number, a bool or None")


def lookup(kind: str, name: object) -> type[Any]:
    entries = installed()[kind]
    if not isinstance(name, str) or name not in entries:
        raise InputError(f'There is no {kind} "{name}". {nearest(str(name), entries)} `sdmem plugins` lists all.')
    return entries[name].backend


def make(kind: str, choice: str | Mapping[str, Any] | Backend, default: str | None = None) -> Any:
    """A back end from a name, from a mapping of `name` and options, or as it is."""
    if isinstance(choice, str):
        return _without_options(lookup(kind, choice))  # type: ignore[arg-type]
    if isinstance(choice, Backend) and choice.kind == kind:
        return choice
    options = dict(choice) if isinstance(choice, Mapping) else {"name": choice}
    return lookup(kind, options.pop("name", default)).configured(options)


@functools.cache
def _without_options(backend: Any) -> Backend:
    """Back ends are frozen, so one serves all."""
    return backend.configured({})


@functools.cache
def distributions() -> Mapping[str, Distribution]:
    return {name: entry.backend() for name, entry in installed()["distribution"].items()}
