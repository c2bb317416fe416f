"""A fit in words and tables: for the top of its report, and for a notebook."""

import json
import math
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from workbench.backends.method import DEFAULTS, SETTINGS
from workbench.data.names import counted
from workbench.reports.blocks import Block, Code, Folded, Table, Text
from workbench.results.fit import Fit
from workbench.results.printing import ESTIMATE_HEADER, backend_text, check_lines, estimate_rows, lines

UNFINISHED = ("failed", "not_converged")


def fit_summary(fit: Fit) -> Iterator[Block]:
    panel, noun = fit._panel, "observation" if fit.model.observations else "transition"
    kinds = ("integrator", "derivatives", "optimizer", "uncertainty")
    loglik, aic, bic = (
        "-" if math.isnan(each) else f"{each:.4f}" for each in map(fit._value, ("loglik", "aic", "bic"))
    )
    error = "" if math.isnan(fit._value("loglik_error")) else f" (Monte Carlo error {fit._value('loglik_error'):.2g})"
    size = f"{counted(len(panel.units), 'unit')}, {counted(int(fit._value('observations')), noun)}"
    facts = [
        ("Data", f"{panel.source}: {size}"),
        ("Density", str(fit._value("density"))),
        ("Method", ", ".join(f"{kind} {backend_text(fit.config[kind])}" for kind in kinds)),
        ("Criteria", f"log-likelihood {loglik}{error}, AIC {aic}, BIC {bic}"),
        ("Status", f"{fit.status}. {fit._value('message')}"),
    ]
    yield Table((), facts, left=(0, 1))
    if fit.status in UNFINISHED:
        yield Text("The search found no maximum. The values below are where it stopped, not estimates.", "warning")
    yield Table(ESTIMATE_HEADER, estimate_rows(fit), left=(0, 5))
    yield from (Text(each, "warning") for each in lines(fit, "warnings"))
    yield from (Text(each, "note") for each in [*check_lines(fit), *lines(fit, "notes")])


def repeating(fit: Fit) -> Iterator[Block]:
    panel = fit._panel
    words = ["sdmem", "fit", "model.yaml", panel.source]
    for name, column in panel.labels.items():
        if column and column != name:
            words += [f"--{name}", column] if name in ("unit", "time") else ["--column", f"{name}={column}"]
    yield Text("Save the model below as model.yaml; it has this fit's starting values. Then run:")
    yield Code(shlex.join([*words, *overrides(fit.config)]))
    yield Text("Add any flags that the table's form needed, such as --sheet or --wide: they are not recorded.", "note")
    yield Folded("model.yaml", [as_yaml(fit.model.document)])
    yield versions(fit.dataset.attrs)


def overrides(config: Mapping[str, Any]) -> list[str]:
    """Every back end and option by name, so that a later change of a default changes nothing."""
    found = []
    for kind in (kind for kind in DEFAULTS if kind in config):
        options = {key: value for key, value in config[kind].items() if key != "name" and value is not None}
        found += [
            f"{kind}={config[kind]['name']}",
            *(f"{kind}.{key}={_spelled(each)}" for key, each in options.items()),
        ]
    return found + [f"{key}={_spelled(config[key])}" for key in SETTINGS if key in config]


def _spelled(value: Any) -> str:
    return value if isinstance(value, str) and value.isidentifier() else json.dumps(value)


def as_yaml(document: Any) -> Code:
    return Code(yaml.safe_dump(document, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110))


def versions(attributes: Mapping[Any, Any]) -> Text:
    used = ", ".join(f"{name} {version}" for name, version in json.loads(attributes["versions"]).items())
    return Text(f"Computed with {used}.", "note")
