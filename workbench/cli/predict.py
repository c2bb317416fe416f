"""Predict from a fit, with bands: for a new unit, or for the future of units that were observed."""

import argparse
from typing import TYPE_CHECKING

from workbench.cli import simulating
from workbench.cli.arguments import DONE, add_words, print_config, split_words

if TYPE_CHECKING:
    import pandas


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_words(
        parser, "FIT.nc", "what `fit` or `sample` wrote; then settings: simulator=milstein simulator.step=0.01 seed=1"
    )
    add, units = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("-o", "--output", metavar="TABLE.csv", help="write CSV in place of the table; - is standard output")
    units("--observed", metavar="UNIT", action="append", help="predict this fitted unit's future; may be repeated")
    units("--all-observed", dest="observed", action="store_const", const=True, help="predict every fitted unit's")
    add("--level", metavar="SHARE", type=float, default=0.95, help="the share that a band holds (default: 0.95)")
    add("--paths", metavar="N", type=int, default=5000, help="simulated paths for each unit (default: 5000)")
    add("--parameter-uncertainty", action="store_true", help="widen the bands by the estimates' uncertainty")
    simulating.add_design_arguments(parser, "a covariate's value", "give the probability of lying")


def run(arguments: argparse.Namespace) -> int:
    if arguments.cfg:
        return print_config(arguments, ["simulator"])
    (fit,), overrides = split_words(arguments.words, "FIT.nc")
    simulating.check_table_output(arguments.output, fit, arguments.design)
    from workbench.reports.tables import as_csv
    from workbench.workflows.predict import predict

    options = {name: getattr(arguments, name) for name in ("observed", "level", "paths", "parameter_uncertainty")}
    table = predict(fit, **options, **simulating.design_options(arguments, overrides))
    if arguments.output is None:
        print(_text(table))
    else:
        simulating.write_table(as_csv(table.set_index("unit")), arguments.output)
    simulating.show_notes(table)
    return DONE


def _text(predictions: "pandas.DataFrame") -> str:
    from workbench.base.terminal import number, table

    header = list(predictions.columns)
    digits = [12 if name in ("series", "time") else 6 for name in header]
    rows = (
        [number(cell, each) if isinstance(cell, int | float) else str(cell) for cell, each in zip(row, digits)]
        for row in predictions.itertuples(index=False)
    )
    return table(
        header, rows, left=[at for at, name in enumerate(header) if name in ("unit", "series", "variable", "date")]
    )
