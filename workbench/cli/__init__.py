"""The `sdmem` command. A command's module has `add_arguments` and `run`, and imports what is heavy inside `run`."""

import argparse
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from workbench.base.errors import InputError, nearest
from workbench.base.terminal import harmless
from workbench.base.version import VERSION
from workbench.cli.arguments import BAD_INPUT, DONE, INTERRUPTED, warn, without_cfg_value

COMMANDS = {
    "fit": "estimate a model's parameters from a table",
    "sample": "draw from the posterior of a model with priors",
    "simulate": "draw a table from a model",
    "predict": "predict from a fit or a posterior, for a new unit or an observed one",
    "run": "run a simulation study from an experiment file",
    "compare": "set fits or studies side by side",
    "report": "write results as one HTML page, with figures",
    "expand": "print the closed-form expansion of a model's density",
    "plugins": "list the installed back ends and their options",
}


def launch() -> int:
    """`main`, in a process of its own."""
    # Importing SymPy and pandas makes objects that live for good. Collections would walk them over and over, and again
    # at exit, for a quarter of a short command's time.
    gc.set_threshold(700_000, 20, 20)
    # Arrow's own allocator takes longer to start than a small fit. The threads of BLAS would only spin beside ours.
    for name, value in (("ARROW_DEFAULT_MEMORY_POOL", "system"), ("OPENBLAS_NUM_THREADS", "1")):
        os.environ.setdefault(name, value)
    try:
        return main()
    finally:
        gc.freeze()


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(message)
            status = _dispatch(arguments)
        sys.stdout.flush()
        return status
    except InputError as error:
        print(f"error: {harmless(str(error))}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # As when piped into `head`. Python would complain again as it closes the stream.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE


def _dispatch(arguments: list[str]) -> int:
    if not arguments or arguments[0].startswith("-"):
        listing = "\n".join(f"  {name:10}{summary}" for name, summary in COMMANDS.items())
        parser = argparse.ArgumentParser(
            prog="sdmem",
            description="Stochastic differential mixed-effects models.",
            epilog=f"commands:\n{listing}\n\n`sdmem COMMAND --help` tells more.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        parser.add_argument("--version", action="version", version=f"sdmem {VERSION}")
        parser.add_argument("command", metavar="COMMAND", help="one of those below")
        parser.parse_args(arguments or ["--help"])
    name = arguments[0]
    if name not in COMMANDS:
        raise InputError(f'There is no command "{name}". {nearest(name, COMMANDS, "commands")}')
    command = importlib.import_module(f"workbench.cli.{name}")
    parser = argparse.ArgumentParser(prog=f"sdmem {name}", description=command.__doc__, allow_abbrev=False)
    command.add_arguments(parser)
    parsed, unknown = parser.parse_known_intermixed_args(without_cfg_value(arguments[1:]))
    for word in unknown:
        if not word.startswith("-"):
            raise InputError(f'"{word}" is one argument too many. `sdmem {name} --help` shows the usage.')
        flag = word.partition("=")[0]
        raise InputError(f'sdmem {name} has no flag "{flag}". {nearest(flag, parser._option_string_actions, "flags")}')
    return int(command.run(parsed))
