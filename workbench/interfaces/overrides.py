"""Hydra overrides, for the command line and experiment files. Nothing else in the workbench knows Hydra."""

import itertools
import re
from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from workbench.base.errors import InputError, listed, nearest
from workbench.interfaces.method import DEFAULTS, SETTINGS
from workbench.interfaces.registry import installed, lookup

CONFIGS = "workbench_configs"
MOST_COMBINATIONS = 1000
_SIMPLE = re.compile(r"([a-z_]+(?:\.[a-z_]+)?)=(?:([A-Za-z]\w*)|(0|[1-9]\d*))", re.ASCII)
_WORDS = ("true", "false", "null", "inf", "nan")  # No names to Hydra.


def compose(overrides: Sequence[str], folder: str | None = None) -> dict[str, Any]:
    """The choices, for `Method`, of each group and setting that the overrides touch.

    `folder` holds groups of the user's own, laid out as configs/ is.
    """
    own = _own_groups(folder)
    if not overrides:
        return {}
    if folder is None and (simple := _without_hydra(overrides)) is not None:
        return simple
    plain = [each for override in overrides for each in _plain(override)]
    given = {each.key_or_group: each.value() for each in map(_parse, plain)}
    touched = _check(given, own)
    # A group that the defaults lack must be added, and one that they have must not.
    lines = ["+" * (each.lstrip("+").partition("=")[0] in own.keys() - DEFAULTS) + each.lstrip("+") for each in plain]
    config = _composed(lines, folder)
    if folder is not None:
        usual = _composed([], None)
        for key in config.keys() - usual.keys():
            raise InputError(
                f'{folder}: its files set "{key}", which is no setting. {nearest(key, usual, "settings")}\n'
                "A file that chooses for other groups starts with the line `# @package _global_`."
            )
        touched = {key for key in config if key in touched or config[key] != usual[key]}
    return {key: config[key] for key in touched}


def _without_hydra(overrides: Sequence[str]) -> dict[str, Any] | None:
    """The same choices, if each override is a plain name or whole number. Hydra would add a third of a second."""
    given: dict[str, Any] = {}
    for override in overrides:
        if not (match := _SIMPLE.fullmatch(override)) or (match[2] and match[2].lower() in _WORDS):
            return None
        given[match[1]] = match[2] or int(match[3])
    if not all(isinstance(given.get(kind, ""), str) for kind in DEFAULTS):
        return None
    choices = {
        key: lookup(key, given.get(key, DEFAULTS[key]))().config() if key in DEFAULTS else given[key]
        for key in _check(given, {})
    }
    for (kind, _, option), value in ((key.partition("."), value) for key, value in given.items() if "." in key):
        choices[kind][option] = value
    return choices


def _composed(overrides: Sequence[str], folder: str | None) -> dict[str, Any]:
    import hydra
    import yaml
    from hydra.core.config_store import ConfigStore
    from hydra.core.global_hydra import GlobalHydra
    from omegaconf import OmegaConf, errors

    # Plugins from other packages have no file under configs/, so their groups are made from their options.
    for kind in DEFAULTS:
        for name, entry in installed()[kind].items():
            if not (files(CONFIGS) / kind / f"{name}.yaml").is_file():
                ConfigStore.instance().store(name, entry.backend().config(), group=kind, provider="sdmem")
    path = Path(folder or "").expanduser().resolve().as_posix().replace("'", "\\'")
    search = [f"hydra.searchpath=['file://{path}']"] * (folder is not None)
    host = GlobalHydra.instance().hydra  # A program that calls us may be a Hydra application itself.
    GlobalHydra.instance().clear()
    faults = (hydra.errors.HydraException, errors.OmegaConfBaseException, yaml.YAMLError, ValueError, OSError)
    try:
        with hydra.initialize_config_module(CONFIGS, version_base="1.3"):
            config: Any = OmegaConf.to_container(hydra.compose("config", [*search, *overrides]), resolve=False)
    except (*faults, RecursionError, AssertionError) as error:
        cause = " ".join(str(error).strip().split("\n\n")[0].split()) or type(error).__name__
        raise InputError(f"{' '.join(overrides)}: {cause}") from error
    finally:
        GlobalHydra.instance().hydra = host
    return dict(config)


def _own_groups(folder: str | None) -> dict[str, list[str]]:
    """The names of the files in each group of the user's folder."""
    if folder is None:
        return {}
    groups: dict[str, list[str]] = {}
    for file in sorted(Path(folder).expanduser().glob("*/*.yaml")):
        if file.stem in installed().get(file.parent.name, ()):
            raise InputError(f"{file}: {file.parent.name}={file.stem} is taken. Give the file another name.")
        groups.setdefault(file.parent.name, []).append(file.stem)
    if not groups:
        raise InputError(f"{folder}: there is no folder with files GROUP/NAME.yaml, such as density/fine.yaml.")
    return groups


def _plain(override: str) -> Iterator[str]:
    """`density={name:cfe,order:3}` as `density=cfe` and `density.order=3`; any other override as it is."""
    parsed = _parse(override)
    if parsed.is_sweep_override():
        raise InputError(f'"{override}" lists several values. Add -m to `sdmem fit` to sweep over them, or give one.')
    key, value = parsed.key_or_group, parsed.value()
    if key in DEFAULTS and isinstance(value, dict):
        for option, each in value.items():
            yield f"{key}{f'.{option}' * (option != 'name')}={parsed._get_value_element_as_str(each)}"
    elif key in DEFAULTS and not isinstance(value, str):
        raise InputError(f'"{override}": {key} takes one name.')
    elif "${" in str(value):
        raise InputError(f'"{override}": settings cannot refer to others, or to the environment. Write the value.')
    else:
        yield override


def sweep(overrides: Sequence[str], folder: str | None = None) -> dict[str, list[str]]:
    """Every combination of the lists, ranges and globs, as plain overrides, under a label made of what varies.

    Where back ends are swept, an option goes to those that have it.
    """
    choices = [_values(override, folder) for override in overrides]
    varied = {
        each for given, options in zip(overrides, choices) if len(options) > 1 or is_glob(given) for each in options
    }
    combinations = list(itertools.islice(itertools.product(*choices), MOST_COMBINATIONS + 1))
    if len(combinations) > MOST_COMBINATIONS:
        raise InputError(f"{' '.join(overrides)}: that is more than {MOST_COMBINATIONS} fits. Sweep over fewer values.")
    fitting = [[each for each in combination if _applies(each, combination)] for combination in combinations]
    used = {each for combination in fitting for each in combination}
    # An option that no back end has stays in, to be refused by name.
    kept = [[each for each in whole if each in part or each not in used] for whole, part in zip(combinations, fitting)]
    return {" ".join(each for each in combination if each in varied) or "default": combination for combination in kept}


def is_glob(override: str) -> bool:
    return bool(_parse(override).value_type.name == "GLOB_CHOICE_SWEEP")


def _values(override: str, folder: str | None) -> list[str]:
    parsed, key = _parse(override), override.partition("=")[0]
    if not parsed.is_sweep_override():
        return [override]
    if not parsed.is_discrete_sweep():
        raise InputError(f'"{override}": a sweep needs a list of values, as in density.order=1,2,3.')
    if is_glob(override):
        group = parsed.key_or_group
        names = [*(installed()[group] if group in DEFAULTS else ()), *_own_groups(folder).get(group, ())]
        if not (values := parsed.value().filter(names)):
            known = f"{group} has {listed(names, 12)}" if names else "it is for groups, as in density=glob(*)"
            raise InputError(f'"{override}": the glob matches nothing; {known}.')
    else:
        try:
            values = list(itertools.islice(parsed.sweep_string_iterator(), MOST_COMBINATIONS + 1))
        except (ValueError, ArithmeticError) as error:
            raise InputError(f'"{override}" cannot be swept: {error}.') from error
    if not values:
        raise InputError(f'"{override}" has no values. Give at least one.')
    return [f"{key}={value}" for value in dict.fromkeys(values)]


def _applies(override: str, combination: Sequence[str]) -> bool:
    """False for an option that the combination's back end does not have."""
    kind, _, option = override.lstrip("+").partition("=")[0].partition(".")
    if not option or kind not in DEFAULTS:
        return True
    name = dict(each.lstrip("+").partition("=")[::2] for each in combination).get(kind, DEFAULTS[kind])
    return name not in installed()[kind] or option in installed()[kind][name].backend().config()


def _parse(override: str) -> Any:
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        parsed = OverridesParser.create().parse_override(override)
    except HydraException as error:
        raise InputError(
            f'"{override}" cannot be read as a setting. Write key=value, as in density.order=3; '
            "a parameter's value goes after --set."
        ) from error
    if parsed.is_delete() or parsed.package is not None:
        raise InputError(f'"{override}": settings can be chosen, but not removed or moved. Write key=value.')
    return parsed


def _check(given: dict[str, Any], own: dict[str, list[str]]) -> set[str]:
    """Refuse unknown names before Hydra does, so as to offer the nearest. Gives the top-level keys."""
    for key, value in given.items():
        kind, _, option = key.partition(".")
        if key in own and value not in (names := [*own[key], *installed().get(key, ())]):
            raise InputError(f'There is no {key} "{value}". {nearest(str(value), names, "choices")}')
        if (
            key in own
            or given.get(kind) in own.get(kind, ())
            or (kind in DEFAULTS and (own.keys() - DEFAULTS) & set(given))
        ):
            continue  # Only the user's files know the back end.
        if kind == "hydra":
            raise InputError(f'There is no setting "{key}": here Hydra only composes the others. Leave it out.')
        if kind not in DEFAULTS and key not in SETTINGS:
            raise InputError(
                f'There is no setting "{key}". {nearest(kind, [*DEFAULTS, *SETTINGS, *own], "settings")}\n'
                "To change a parameter's value, write --set NAME=VALUE."
            )
        if kind in DEFAULTS:
            backend = lookup(kind, given.get(kind, DEFAULTS[kind]))
            if option == "name":
                raise InputError(f'"{key}={value}": choose a back end by {kind}={value}.')
            if option and option not in backend().config():
                others = [name for name, entry in installed()[kind].items() if option in entry.backend().config()]
                if others:
                    raise InputError(
                        f'{kind}={backend.name} has no option "{option}". Remove it, or choose '
                        f"{' or '.join(f'{kind}={name}' for name in others)}."
                    )
                backend.configured({option: value})
    return {key.partition(".")[0] for key in given}
