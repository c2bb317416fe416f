"""A fit as a statistician reads it: the method, the criteria, the estimates, the variation between units."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from workbench.base.errors import counted, listed
from workbench.base.terminal import harmless, number, paragraph, table
from workbench.interfaces.estimator import UNFINISHED
from workbench.interfaces.method import APPROXIMATIONS, DEFAULTS
from workbench.model.distribution import Law
from workbench.model.priors import written_prior
from workbench.reports.blocks import Block, Table, Text
from workbench.results.result import FitResult
from workbench.results.schema import coordinates

ESTIMATE_HEADER = ("parameter", "estimate", "std. error", "95% lower", "95% upper", "")
POSTERIOR_HEADER = ("parameter", "mean", "sd", "95% lower", "95% upper", "R-hat", "bulk ESS", "tail ESS", "prior")


def _is_sampled(fit: FitResult) -> bool:
    return "r_hat" in fit._variables


def fit_text(fit: FitResult) -> str:
    heading = "\n".join(f"{name + ':':9}{text}" for name, text in [("Model", fit.model.name), *facts(fit)])
    parts = [harmless(heading), *filter(None, ["   ".join(criteria_texts(fit))]), _estimates(fit)]
    if fit.model.continuous_effects and not _is_sampled(fit):
        header = ("effect", "distribution", "smallest", "median", "largest", "shrinkage")
        parts.append(table(header, _effect_rows(fit), left=(0, 1)))
    if fit.model.discrete_effects and not _is_sampled(fit):
        parts.append(table(("effect's value", "mean probability", "units most likely there"), _value_rows(fit)))
    if checks := check_lines(fit):
        parts.append("\n".join(map(paragraph, checks)))
    remarks = [f"Status: {fit.status}. {fit._value('message')}", *(f"Note: {each}" for each in fit._lines("notes"))]
    if count := len(fit.warnings):  # They go to standard error, which neither a saved table nor Python's print shows.
        remarks.append(f"Warnings: {count}. The command writes them to standard error; Python has fit.warnings.")
    return "\n\n".join([*parts, "\n".join(map(paragraph, remarks))])


def check_lines(fit: FitResult) -> list[str]:
    """A sentence for each approximation that was, or should have been, checked; and one for the residuals."""
    lines = []
    if "check_verdict" in fit._variables:
        columns = map(fit._value, ("check_verdict", "check_method", "check_loglik_change", "check_shift"))
        remarks = fit._value("check_remark") if "check_remark" in fit._variables else ["", ""]
        for kind, remark, verdict, method, change, shifts in zip(APPROXIMATIONS, remarks, *columns):
            moved = "" if np.isnan(shifts).all() else f", estimates within {np.nanmax(np.abs(shifts)):.2f} std. errors"
            measured = f"With {method}{remark and ', ' + remark}: log-likelihood {round(change, 2) + 0:+.2f}{moved}."
            texts = {
                "passed": f"passed. {measured}",
                "flagged": f"FLAGGED. {measured}",
                "skipped": f"not made, as {remark or 'it would take long. Add checks=always'}.",
                "failed": f"not possible, as {method} has no likelihood here.",
            }
            lines += [f"{kind.title()} check: {texts[verdict]}"] if verdict in texts else []
    if _is_sampled(fit) and (noise := fit._value("loglik_noise")):
        lines.append(
            f"Integral over the effects: exact, by importance sampling. Its noise is {noise:.2f} in the "
            f"log-likelihood, and {fit._value('unit_loglik_noise'):.2f} for the worst units; below 1 is good."
        )
    if "residual" in fit._variables:
        summaries = []
        for name, column in zip(fit.model.measured, fit._value("residual").T):
            if len(known := column[~np.isnan(column)]) > 1:
                summaries.append(f"{name} mean {round(known.mean(), 2) + 0:.2f}, sd {known.std():.2f}")
        lines += [f"Residuals: {'; '.join(summaries)}."] if summaries else []
    return lines


def _backend_text(config: dict[str, Any]) -> str:
    """A back end's name, with the options that differ from its defaults or that set its accuracy."""
    plain = {"starts": 1, "scale": "unconstrained"}
    shown = {key: value for key, value in config.items() if key != "name" and value not in (None, plain.get(key))}
    shown = {key: value for key, value in shown.items() if key not in ("iterations", "evaluations")}
    return config["name"] + (f" ({', '.join(f'{key} {value}' for key, value in shown.items())})" if shown else "")


def facts(fit: FitResult) -> list[tuple[str, str]]:
    """What was fitted, and how: a name and a text for each line."""
    panel, noun = fit._panel, "observation" if fit.model.observations else "transition"
    kinds = ["integrator", "derivatives", "optimizer", "uncertainty"]
    if "estimator" in fit.config and fit.config["estimator"]["name"] != DEFAULTS["estimator"]:
        kinds.insert(0, "estimator")
    kinds = ["sampler"] if _is_sampled(fit) else kinds
    counts = [counted(len(panel.units), "unit"), *[f"{panel.opens.sum()} series"] * (panel.series is not None)]
    censored = f" ({panel.censored.sum()} censored)" * bool(panel.censored.any())
    counts.append(counted(int(fit._value("observations")), noun) + censored)
    if panel.doses is not None:
        counts.append(counted(int(((panel.doses.amount > 0) | (panel.doses.steady > 0)).sum()), "dose"))
        counts += [counted(int(panel.doses.reset.sum()), "reset")] * bool(panel.doses.reset.any())
    columns = []
    if (reading := panel.reading) is not None:
        columns = [("Columns", ", ".join(reading.roles)), ("Unused", listed(reading.unused, 20))]
    return [
        ("Data", f"{panel.source}: {', '.join(counts)}"),
        *((name, text) for name, text in columns if text),
        ("Density", str(fit._value("density"))),
        ("Method", ", ".join(f"{kind} {_backend_text(fit.config[kind])}" for kind in kinds)),
        *([("Tuning", str(fit._value("sampling")))] if _is_sampled(fit) else []),
    ]


def criteria_texts(fit: FitResult) -> list[str]:
    """The log-likelihood, AIC and BIC, each with its name. A posterior has none."""
    if _is_sampled(fit):
        return []
    loglik, aic, bic = (
        "-" if math.isnan(each) else f"{each:.4f}" for each in map(fit._value, ("loglik", "aic", "bic"))
    )
    error = "" if math.isnan(fit._value("loglik_error")) else f" (Monte Carlo error {fit._value('loglik_error'):.2g})"
    return [f"log-likelihood {loglik}{error}", f"AIC {aic}", f"BIC {bic}"]


def _estimates(fit: FitResult) -> str:
    header, rows, left, _ = _estimate_table(fit)
    width = len(header) - (not any(row[-1] for row in rows))
    return table(header[:width], [row[:width] for row in rows], left)


def _estimate_table(fit: FitResult) -> Table:
    if not _is_sampled(fit):
        return Table(ESTIMATE_HEADER, _estimate_rows(fit, 6), (0, 5))
    rows, measures = [], map(fit._value, ("r_hat", "ess_bulk", "ess_tail"))
    for (name, *numbers, remark), *mixing in zip(_estimate_rows(fit, 4), *measures):
        texts = ("-" if math.isnan(each) else f"{each:.{digits}f}" for each, digits in zip(mixing, (3, 0, 0)))
        rows.append([name, *numbers, *texts, remark or written_prior(fit.model, name)])
    return Table(POSTERIOR_HEADER, rows, (0, 8))


def _estimate_rows(fit: FitResult, least: int) -> list[list[str]]:
    rows = []
    columns = map(fit._value, ("estimate", "std_error", "ci_lower", "ci_upper"))
    for name, estimate, error, lower, upper, remark in zip(fit.model.quantities, *columns, fit._remarks):
        # A mean near 1e6 needs more digits than usual for its standard error to show.
        needed = least // 2 + math.ceil(math.log10(abs(estimate) / error)) if 0 < error < abs(estimate) else least
        digits = min(15, max(least, needed))
        rows.append(
            [
                name,
                number(estimate, digits),
                number(error, min(least - 1, 4)),
                number(lower, digits),
                number(upper, digits),
                remark,
            ]
        )
    return rows


def _least_median_greatest(values: np.ndarray) -> tuple[float, float, float]:
    """NumPy's own quantiles would import its masked arrays, for a fiftieth of a short command's time."""
    ranked = np.sort(values) + np.sum(0 * values)  # All are NaN if one is.
    return ranked[0], (ranked[(len(ranked) - 1) // 2] + ranked[len(ranked) // 2]) / 2, ranked[-1]


def _effect_rows(fit: FitResult) -> list[list[str]]:
    summaries = [_least_median_greatest(modes) for modes, _ in fit._effects]
    shares = ["-" if math.isnan(each) else f"{each:.0%}" for each in fit._value("shrinkage")]
    return [
        [
            effect.name,
            fit.model.written_law(effect) + f" per {effect.per}" * bool(effect.per),
            *(number(each, 4) for each in summary),
            share,
        ]
        for effect, summary, share in zip(fit.model.effects, summaries, shares)
        if isinstance(effect.law, Law)
    ]


def _value_rows(fit: FitResult) -> list[list[str]]:
    sizes = [len(effect.law.values) for effect in fit.model.effects if not isinstance(effect.law, Law)]
    probabilities = fit._value("effect_probability")
    counts = [
        np.bincount(each.argmax(axis=1), minlength=each.shape[1])
        for each in np.split(probabilities, np.cumsum(sizes)[:-1], axis=1)
    ]
    columns = coordinates(fit.model)["effect_value"], probabilities.mean(axis=0), np.concatenate(counts)
    return [[label, f"{mean:.3f}", str(count)] for label, mean, count in zip(*columns)]


def fit_summary(fit: FitResult) -> Iterator[Block]:
    verdict = [("Criteria", ", ".join(criteria_texts(fit))), ("Status", f"{fit.status}. {fit._value('message')}")]
    yield Table((), [each for each in (*facts(fit), *verdict) if each[1]], left=(0, 1))
    if fit.status in UNFINISHED and _is_sampled(fit):
        yield Text("These draws are not to be trusted. The status says why.", "warning")
    elif fit.status in UNFINISHED:
        yield Text("The search found no maximum. The values below are where it stopped, not estimates.", "warning")
    if fit.status == "evaluated":
        yield Text("Nothing was estimated. The values below are those that the model was given.", "warning")
    yield _estimate_table(fit)
    yield from (Text(each, "warning") for each in fit.warnings)
    yield from (Text(each, "note") for each in [*check_lines(fit), *fit._lines("notes")])
