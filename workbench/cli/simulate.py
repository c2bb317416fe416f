"""Draw a table from a model, at its parameters' values. `sdmem fit` reads the table as it is."""

import argparse

from workbench.cli import simulating
from workbench.cli.arguments import DONE, add_value_arguments, add_words, print_config, split_words, value_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_words(parser, "MODEL", "a path or a shipped name; then settings: simulator=milstein simulator.step=0.01 seed=1")
    parser.add_argument("-o", "--output", metavar="DATA.csv", help="write here, and not to standard output")
    parser.add_argument("--units", metavar="N", type=int, help="the number of units")
    parser.add_argument(
        "--priors", action="store_true", help="draw the parameters from their priors, but for any --set"
    )
    add_value_arguments(parser, fixing=False)
    covariate = "a covariate's value, or a comma list that is dealt to the units in turn"
    simulating.add_design_arguments(parser, covariate, "censor the values")


def run(arguments: argparse.Namespace) -> int:
    if arguments.cfg:
        return print_config(arguments, ["simulator"])
    (model,), overrides = split_words(arguments.words, "MODEL")
    simulating.check_table_output(arguments.output, model, arguments.design)
    from workbench.reports.tables import as_data_csv
    from workbench.workflows.simulate import simulate

    values, _ = value_options(arguments)
    options = simulating.design_options(arguments, overrides)
    table = simulate(model, units=arguments.units, values=values, priors=arguments.priors, **options)
    simulating.write_table(as_data_csv(table), arguments.output)
    simulating.show_notes(table)
    return DONE
