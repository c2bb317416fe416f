"""Estimate a model's parameters from a table. Exit status: 0 done, 1 no maximum found, 2 bad input."""

import argparse

from workbench.cli import estimating
from workbench.cli.arguments import print_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    estimating.add_arguments(parser, "density=cfe density.order=3", "FIT.nc")
    sweeping = "fit every combination of lists, such as density=euler,cfe or density=glob(*), into one result"
    parser.add_argument("-m", "--multirun", action="store_true", help=sweeping)


def run(arguments: argparse.Namespace) -> int:
    if arguments.cfg:
        return print_config(arguments, ["simulator", "executor"])
    sources, overrides = estimating.words(arguments)
    from workbench.interfaces.method import Method
    from workbench.interfaces.overrides import compose, is_glob, sweep
    from workbench.workflows.fit import fit_panel, sweep_panel

    combinations = sweep(overrides, arguments.config_dir) if arguments.multirun else {"": overrides}
    methods = {label: Method(compose(each, arguments.config_dir)) for label, each in combinations.items()}
    model, panel = estimating.read(arguments, *sources)
    if not arguments.multirun:
        fit = fit_panel(model, panel, methods[""])
        return estimating.conclude(fit, {"": fit}, arguments.output)
    result = sweep_panel(model, panel, methods, skips=any(map(is_glob, overrides)))
    return estimating.conclude(result, {f"{label}: ": each for label, each in result.fits.items()}, arguments.output)
