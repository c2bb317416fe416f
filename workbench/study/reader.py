"""The experiment file. Everything that can be wrong without data is refused here."""

import dataclasses
import json
import os
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from workbench.base.documents import Entry, as_document, read_document
from workbench.base.errors import InputError, listed, nearest, quoted
from workbench.base.frames import is_frame
from workbench.base.shipped import find
from workbench.interfaces.backend import as_overrides
from workbench.interfaces.method import DEFAULTS, FITTING, POSTERIOR, Method
from workbench.interfaces.overrides import compose
from workbench.interfaces.registry import make
from workbench.likelihood.problem import prepare
from workbench.model.schema import Model
from workbench.results.result import StudyResult
from workbench.study.designs import read_design
from workbench.study.experiment import TREATMENTS, Arm, Experiment, Sources, blaming
from workbench.study.replicates import FittedView

VERSION = 1
KEYS = ("version", "model", "replicates", "seed", "designs", "simulator", "methods", "start")
METHOD_KEYS = ("model", "overrides", "columns", "censored")
MOST_FITS = 20_000_000
_BETWEEN_OVERRIDES = re.compile(r"(?<![,\s])[,\s]+(?=[\w.+]+\s*=)")


def load_experiment(source: Any, changes: Mapping[str, Any] | None = None) -> Experiment:
    """From a path, a shipped name or a mapping. `changes` are the keywords of `run`."""
    if isinstance(source, Mapping):
        return read_experiment(as_document(_plain(source), "experiment"), changes)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"An experiment is a path, a shipped name or a mapping, not a {type(source).__name__}.")
    path = find("experiment", source)
    return read_experiment(read_document(path, os.fspath(source)), changes, Sources(os.path.dirname(path), [str(path)]))


def _plain(value: Any, depth: int = 0) -> Any:
    """In a mapping, a `Model` may stand for a model and a DataFrame for a table."""
    if isinstance(value, Model):
        return value.document
    if is_frame(value):
        return value.astype(object).where(value.notna(), None).to_dict("list")
    if isinstance(value, Mapping) and depth < 3:
        return {key: _plain(each, depth + 1) for key, each in value.items()}
    return value


def read_experiment(
    root: Entry, changes: Mapping[str, Any] | None = None, sources: Sources | None = None
) -> Experiment:
    sources, keys = sources or Sources(), _sections(root)
    changed = as_document(_plain(changes or {}), "override").mapping([*KEYS[1:], *FITTING])
    keys |= {key: each for key, each in changed.items() if key in ("model", "replicates", "seed", "start")}
    for key in ("model", "replicates", "designs"):
        if key not in keys:
            raise root.error(f"the key `{key}` is missing. Add it, or check its indentation.")
    replicates = keys["replicates"].integer(least=1)
    seed = keys["seed"].integer(least=0) if "seed" in keys else 0
    start = keys["start"].choice(("truth", "perturbed")) if "start" in keys else "truth"
    with blaming(keys.get("seed", root)):
        Method({"seed": seed})
    model = (Sources(read=sources.read) if "model" in changed else sources).model(keys["model"])
    simulator = _backend("simulator", _choice(keys.get("simulator")), keys.get("simulator", root), changed)
    with blaming(changed.get("simulator", keys.get("simulator", root))):
        simulator.derive(model)
    methods = _chosen(keys.get("methods", root.child("methods", {"default": []})), changed.get("methods"))
    arms = tuple(_arm(name, entry, model, simulator, changed, sources) for name, entry in methods.items())
    entries = _chosen(keys["designs"], changed.get("designs"))
    if (size := replicates * len(entries) * len(arms)) > MOST_FITS:
        raise keys["replicates"].error(f"this makes {size} fits, and one study holds at most {MOST_FITS}.")
    # Of every method in the file, so that a design stays valid when only some methods are run.
    others = [each.mapping().get("model") for each in keys.get("methods", root.child("")).mapping().values()
              if isinstance(each.value, dict)]  # fmt: skip
    fitted = [*(arm.model for arm in arms), *(sources.model(each) for each in others if each)]
    designs = tuple(read_design(name, entry, model, fitted, sources) for name, entry in entries.items())
    for arm in arms:
        with blaming(methods[arm.name]):
            prepare(arm.model, arm.method)
            for design in designs:
                FittedView(design, arm)
    return Experiment(model, designs, arms, replicates, seed, simulator, start, tuple(sources.read))


def _sections(root: Entry) -> dict[str, Entry]:
    if not isinstance(root.value, dict):
        raise root.expected("an experiment, with the keys `model`, `replicates` and `designs`")
    keys = root.mapping()
    # Before the other keys, some of which a later version may have added.
    if "version" in keys and (version := keys["version"].integer(least=1)) > VERSION:
        raise keys["version"].error(
            f"the file has format version {version}, and this sdmem reads up to {VERSION}. Upgrade sdmem-workbench."
        )
    if "states" in keys:
        raise root.error("this is a model file. Give an experiment file, which names a model under `model`.")
    if "executor" in keys:
        raise keys["executor"].error("where a study runs is no part of it. Give executor=... with the command.")
    return root.mapping(KEYS)


def _chosen(entry: Entry, change: Entry | None) -> dict[str, Entry]:
    """The designs or the methods: the file's, those of them that an override names, or the override's own."""
    if change is not None and isinstance(change.value, dict):
        entry, change = change, None
    entries = entry.mapping()
    if not entries:
        raise entry.error("it is empty. Add an entry of the form `name: ...`.")
    for name, each in entries.items():
        if not name.strip() or not name.isprintable():
            raise each.error(f"{quoted(name)} cannot be a name. Use letters, digits, spaces and punctuation.")
    if change is None:
        return entries
    names = [str(each.value) for each in change.sequence()] if isinstance(change.value, list) else [str(change.value)]
    for name in names or [""]:
        if name not in entries:
            raise change.error(f"{entry.source} has no {quoted(name)} among its {entry.key}. {nearest(name, entries)}")
    return {name: entries[name] for name in names}


def _choice(entry: Entry | None) -> dict[str, Any]:
    """A back end's name, or its name and options."""
    if entry is None or entry.value is None:
        return {}
    if not isinstance(entry.value, dict):
        return {"name": entry.text()}
    return {key: each.text() if key == "name" else _unquoted(each) for key, each in entry.mapping().items()}


def _unquoted(entry: Entry) -> Any:
    try:
        return entry.number() if isinstance(entry.value, str) else entry.value
    except InputError:
        return entry.value


def _backend(kind: str, choice: Mapping[str, Any], entry: Entry, changed: Mapping[str, Entry]) -> Any:
    """An override's options add to the file's, unless it names another back end."""
    with blaming(entry):
        backend = make(kind, choice, DEFAULTS[kind])
    if kind not in changed:
        return backend
    change = _choice(changed[kind])
    with blaming(entry if kind in FITTING else changed[kind]):
        return make(kind, {**choice, **change} if change.get("name") in (None, backend.name) else change, backend.name)


def _arm(
    name: str, entry: Entry, simulated: Model, simulator: Any, changed: Mapping[str, Entry], sources: Sources
) -> Arm:
    keys = entry.mapping(METHOD_KEYS) if isinstance(entry.value, dict) else {"overrides": entry}
    model = sources.model(keys["model"]) if "model" in keys else simulated
    choices = _choices(keys.get("overrides", entry.child("overrides")))
    if "sampler" in choices:
        choices.setdefault("estimator", {"name": POSTERIOR})
    backends = {kind: _backend(kind, choices.get(kind, {}), entry, changed) for kind in FITTING}
    if not backends["estimator"].priors:
        del backends["sampler"]
    # A bootstrap inside a study keeps to its own process: the study already fills the cores.
    inner = {"simulator": simulator, "executor": make("executor", {"workers": 1}, DEFAULTS["executor"])}
    with blaming(entry):
        method = Method(backends | inner | {"seed": choices.get("seed")})
    columns = _columns(keys.get("columns", entry.child("columns")), entry, model, simulated)
    overrides = [word for kind, each in backends.items() for word in as_overrides(kind, each.config())]
    document: dict[str, Any] = {
        "overrides": [*overrides, f"seed={method.seed}"],
        "columns": {name: simulated.measured[column] for name, column in zip(model.measured, columns)},
    }
    is_simulated = model.document == simulated.document
    censored = keys["censored"].choice(TREATMENTS) if "censored" in keys else "keep"
    document |= {} if censored == "keep" else {"censored": censored}
    document |= {} if is_simulated else {"model": model.document}
    return Arm(name, model, method, columns, censored, is_simulated, document)


def _choices(entry: Entry) -> dict[str, Any]:
    items = []
    for item in [entry] if isinstance(entry.value, str) else entry.sequence():
        words = _BETWEEN_OVERRIDES.split(item.value) if isinstance(item.value, str) else [item.value]
        items += [dataclasses.replace(item, value=each) for each in words]
    seen = set()
    for item in items:
        if not isinstance(item.value, str) or "=" not in item.value:
            raise item.expected("an override such as density=cfe; list each method on its own, not as a sweep")
        key = item.value.partition("=")[0].strip().lstrip("+")
        if key.partition(".")[0] in ("simulator", "executor"):
            raise item.error(f"{quoted(item.value)} would apply to the whole study, not to one method. Remove it here.")
        if key == "checks":
            raise item.error("a study checks only what density=auto has chosen. Compare methods in it instead.")
        if key in seen:
            raise item.error(f"{key} is set twice. Keep one, or make a method for each.")
        seen.add(key)
    with blaming(entry):
        return compose(["=".join(part.strip() for part in item.value.split("=", 1)) for item in items])


def _columns(entry: Entry, method: Entry, model: Model, simulated: Model) -> tuple[int, ...]:
    given = {name: each.choice(simulated.measured) for name, each in entry.mapping(model.measured).items()}
    for name in model.measured:
        if given.setdefault(name, name) not in simulated.measured:
            raise method.error(
                f"{model.name} reads {name}, but the simulated data hold {listed(simulated.measured)}. "
                f"Say which it is, as in `columns: {{{name}: {simulated.measured[0]}}}`."
            )
    if len(set(given.values())) < len(given):
        raise entry.error("two names would read the same simulated column. Give each its own.")
    return tuple(simulated.measured.index(given[name]) for name in model.measured)


def experiment_of(study: StudyResult) -> Experiment:
    """The experiment that a study stores, with each design's model at its true values."""
    return _stored(study.dataset.attrs["experiment"])


@lru_cache(maxsize=4)
def _stored(text: str) -> Experiment:
    return read_experiment(Entry(json.loads(text), "the study's experiment"))
