"""Draw from the posterior of a model with priors. Exit status: 0 done, 1 the chains have not mixed, 2 bad input."""

import argparse

from workbench.base.errors import InputError
from workbench.cli import estimating
from workbench.cli.arguments import print_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    estimating.add_arguments(parser, "sampler.chains=4 sampler.draws=1000 seed=1", "POSTERIOR.nc")


def run(arguments: argparse.Namespace) -> int:
    if arguments.cfg:
        return print_config(arguments, ["executor"], ["estimator=posterior"])
    sources, overrides = estimating.words(arguments)
    from workbench.interfaces.method import POSTERIOR, Method
    from workbench.interfaces.overrides import compose
    from workbench.workflows.fit import fit_panel

    choices = compose(overrides, arguments.config_dir)
    method = Method({"estimator": POSTERIOR} | choices)
    for key in [*sorted(choices.keys() & {"uncertainty", "simulator"}), *["estimator"] * (not method.estimator.priors)]:
        raise InputError(
            f"{key}={getattr(method, key).name} has no bearing on a posterior. Leave it out, or use `fit`."
        )
    posterior = fit_panel(*estimating.read(arguments, *sources), method)
    return estimating.conclude(posterior, {"": posterior}, arguments.output)
