"""How to get a result again: the command, the file that it needs, and the versions."""

import itertools
import json
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from workbench.data.panel import Panel
from workbench.data.reading.options import as_flags
from workbench.interfaces.backend import as_overrides, spelled
from workbench.interfaces.method import DEFAULTS, SETTINGS
from workbench.reports.blocks import Block, Code, Folded, Text
from workbench.results.result import FitResult, StudyResult


def repeating_fit(fit: FitResult) -> Iterator[Block]:
    source = fit._panel.source
    words = ["sdmem", "fit" if fit._draws is None else "sample", "model.yaml", "./" * source.startswith("-") + source]
    words += as_flags(_reader_options(fit._panel))
    yield Text("Save the model below as model.yaml; it has this fit's starting values. Then run:")
    yield Code(shlex.join([*words, *_overrides(fit)]))
    advice = "If the table came from Python or from standard input, put a file of it after model.yaml."
    if fit._panel.reading is None:
        advice += " Add any flags that its form needed, such as `--sheet` or `--wide`: this file does not record them."
    yield Text(advice, "note")
    yield Folded("model.yaml", [_as_yaml(fit.model.document)])
    yield _versions(fit.dataset.attrs)


def repeating_study(study: StudyResult) -> Iterator[Block]:
    yield Text("Save the experiment below as experiment.yaml; it needs no other file. Then run:")
    yield Code("sdmem run experiment.yaml -o study.nc")
    yield Folded("experiment.yaml", [_as_yaml(study.experiment)])
    yield _versions(study.dataset.attrs)


def _reader_options(panel: Panel) -> Mapping[str, Any]:
    if panel.reading is not None:
        return panel.reading.options
    columns = {name: column for name, column in panel.labels.items() if column and column != name}
    return {name: columns.pop(name) for name in ("unit", "time") if name in columns} | {"columns": columns}


def _overrides(fit: FitResult) -> list[str]:
    """Every back end and option by name, so that a later change of a default changes nothing."""
    config = {key: each for key, each in fit.config.items() if key != "uncertainty" or fit._draws is None}
    chosen = (as_overrides(kind, config[kind], dict.fromkeys(config[kind])) for kind in DEFAULTS if kind in config)
    return [*itertools.chain(*chosen), *(f"{key}={spelled(config[key])}" for key in SETTINGS if key in config)]


def _as_yaml(document: Any) -> Code:
    return Code(yaml.safe_dump(document, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110))


def _versions(attributes: Mapping[Any, Any]) -> Text:
    used = ", ".join(f"{name} {version}" for name, version in json.loads(attributes["versions"]).items())
    return Text(f"Computed with {used}.", "note")
