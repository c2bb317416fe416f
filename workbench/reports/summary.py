"""A fit in words and tables: for the top of its report, and for a notebook."""

import math
from collections.abc import Iterator

from workbench.data.names import counted
from workbench.reports.blocks import Block, Table, Text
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
    if fit.status == "evaluated":
        yield Text("Nothing was estimated. The values below are those that the model was given.", "warning")
    yield Table(ESTIMATE_HEADER, estimate_rows(fit), left=(0, 5))
    yield from (Text(each, "warning") for each in lines(fit, "warnings"))
    yield from (Text(each, "note") for each in [*check_lines(fit), *lines(fit, "notes")])
