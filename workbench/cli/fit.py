"""Estimate a model's parameters from a table. Exit status: 0 done, 1 no maximum found, 2 bad input."""

import argparse
import os

from workbench.cli import DONE, FAILED, warn
from workbench.cli.arguments import add_value_arguments, add_words, split_words, value_options
from workbench.cli.reader_options import add_reader_arguments, reader_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    meaning = "a model and a table, each a path or a shipped name (- reads standard input); then methods, such as "
    add_words(parser, "MODEL DATA", meaning + "density=cfe density.order=3 (see `sdmem plugins`)")
    parser.add_argument("-o", "--output", metavar="FIT.nc", help="save the result")
    add_value_arguments(parser)
    add_reader_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    (model_source, data_source), overrides = split_words(arguments.words, "MODEL", "DATA")
    from workbench.backends.method import Method
    from workbench.data import bind, read_data
    from workbench.estimation.fitting import adjusted, fit_panel
    from workbench.outputs import check_output
    from workbench.overrides import compose
    from workbench.results.printing import lines
    from workbench.shipped import shipped

    if arguments.output:
        check_output(arguments.output, [model_source, data_source])
    method = Method(compose(overrides))
    model = adjusted(model_source, *value_options(arguments))
    is_shipped = not os.path.isfile(data_source) and data_source in shipped("data")
    table = shipped("data")[data_source] if is_shipped else data_source
    result = fit_panel(model, bind(read_data(table, **reader_options(arguments)), model), method)
    try:
        print(result, flush=True)
    finally:
        if arguments.output:
            result.save(arguments.output)
    for warning in lines(result, "warnings"):
        warn(warning)
    if result.status in ("failed", "not_converged"):
        warn(f"the fit ended {result.status}: {result._value('message')}")
        return FAILED
    return DONE
