"""What `fit` and `sample` share: their arguments, and the way from those to a result and an exit status."""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from workbench.cli import arguments as shared

if TYPE_CHECKING:
    from workbench.data.panel import Panel
    from workbench.model.schema import Model


def add_arguments(parser: argparse.ArgumentParser, settings: str, output: str) -> None:
    meaning = "a model and a table, each a path or a shipped name (- reads standard input); then methods, such as "
    shared.add_words(parser, "MODEL DATA", f"{meaning}{settings} (see `sdmem plugins`)")
    parser.add_argument("-o", "--output", metavar=output, help="save the result")
    shared.add_value_arguments(parser)
    shared.add_config_arguments(parser)
    shared.add_reader_arguments(parser)


def words(arguments: argparse.Namespace) -> tuple[list[str], list[str]]:
    """The model and the table, and the overrides."""
    from workbench.base.outputs import check_output

    sources, overrides = shared.split_words(arguments.words, "MODEL", "DATA")
    if arguments.output:
        check_output(arguments.output, sources)
    return sources, overrides


def read(arguments: argparse.Namespace, model_source: str, data_source: str) -> tuple["Model", "Panel"]:
    from workbench.data.binding import bind
    from workbench.data.reading.reader import read_data
    from workbench.interfaces.models import load_model
    from workbench.model.start import adjusted

    model = adjusted(load_model(model_source), *shared.value_options(arguments))
    return model, bind(read_data(data_source, **shared.reader_options(arguments)), model)


def conclude(result: Any, fits: Mapping[str, Any], output: str | None) -> int:
    """Print and save a result, and warn under each fit's label. Gives the exit status."""
    from workbench.interfaces.estimator import UNFINISHED

    try:
        print(result, flush=True)
    finally:
        if output:
            result.save(output)
    status = shared.DONE
    for label, fit in fits.items():
        for warning in fit.warnings:
            shared.warn(label + warning)
        if fit.status in UNFINISHED:
            shared.warn(f"{label}the {fit.kind} ended {fit.status}: {fit._value('message')}")
            status = shared.INTERRUPTED if "interrupted" in fit._variables else shared.FAILED
    return status
