"""Estimate a model's parameters from a table. Exit status: 0 done, 1 no maximum found, 2 bad input."""

import argparse

from workbench.cli import DONE, FAILED, warn
from workbench.cli.arguments import add_value_arguments, add_words, split_words, value_options
from workbench.cli.reader_options import add_reader_arguments, reader_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    meaning = "a model and a table, each a path or a shipped name (- reads standard input); then methods, such as "
    add_words(parser, "MODEL DATA", meaning + "density=cfe density.order=3 (see `sdmem plugins`)")
    parser.add_argument("-o", "--output", metavar="FIT.nc", help="save the result")
    sweeping = "fit every combination of comma lists, such as density=euler,cfe, into one result"
    parser.add_argument("-m", "--multirun", action="store_true", help=sweeping)
    add_value_arguments(parser)
    add_reader_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    (model_source, data_source), overrides = split_words(arguments.words, "MODEL", "DATA")
    from workbench.backends.method import Method
    from workbench.data import bind, read_data
    from workbench.estimation.fitting import adjusted, fit_panel
    from workbench.outputs import check_output
    from workbench.overrides import compose, sweep
    from workbench.results.printing import lines
    from workbench.results.result import Result

    if arguments.output:
        check_output(arguments.output, [model_source, data_source])
    combinations = sweep(overrides) if arguments.multirun else {"": overrides}
    methods = {label: Method(compose(each)) for label, each in combinations.items()}
    model = adjusted(model_source, *value_options(arguments))
    panel = bind(read_data(data_source, **reader_options(arguments)), model)
    result: Result
    if arguments.multirun:
        from workbench.study.sweeping import sweep_panel

        result = swept = sweep_panel(model, panel, methods)
        fits = {f"{label}: ": fit for label, fit in swept.fits.items()}
    else:
        result = fit = fit_panel(model, panel, methods[""])
        fits = {"": fit}
    try:
        print(result, flush=True)
    finally:
        if arguments.output:
            result.save(arguments.output)
    status = DONE
    for label, fit in fits.items():
        for warning in lines(fit, "warnings"):
            warn(label + warning)
        if fit.status in ("failed", "not_converged"):
            warn(f"{label}the fit ended {fit.status}: {fit._value('message')}")
            status = FAILED
    return status
