"""Fits or studies side by side, as tables and notes."""

from __future__ import annotations

from collections.abc import Mapping

from workbench.base.errors import counted
from workbench.base.frames import pd
from workbench.results import ranking, summaries
from workbench.results.likelihood_ratio import likelihood_ratios
from workbench.results.result import FitResult, StudyResult

_AVERAGES = (
    "Figures are over the `averaged` fits, which ended converged or boundary and determined that parameter; "
    "`at_limit` of them left it at a limit. `lower` and `upper` enclose 95% of the estimates, and `mc_error` is the "
    "Monte Carlo error of the mean. `seconds` is the median time of a fit."
)
_COVERAGE = "Coverage is over all replicates, of which `intervals` gave an interval: the others count as misses."


def side_by_side(
    fits: Mapping[str, FitResult], studies: Mapping[str, StudyResult], test: bool = False
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables by name, and what a reader must know about them."""
    frames: dict[str, pd.DataFrame] = {}
    notes: list[str] = []
    if studies:
        frames["summary"] = _stacked({name: study.summary() for name, study in studies.items()})
        frames["outcomes"] = _stacked({name: study.outcomes() for name, study in studies.items()})
        notes += _study_notes(studies, frames)
    if fits:
        frames["criteria"], remarks = ranking.criteria(fits)
        frames["estimates"] = ranking.estimates(fits)
        notes += remarks
    if test:
        frames["tests"], remarks = likelihood_ratios(fits)
        notes += remarks
    return frames, notes


def _stacked(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return next(iter(frames.values())) if len(frames) == 1 else pd.concat(frames, names=["study"])


def _study_notes(studies: Mapping[str, StudyResult], frames: Mapping[str, pd.DataFrame]) -> list[str]:
    notes = [_AVERAGES]
    if frames["summary"]["coverage"].notna().any():
        notes.append(_COVERAGE)
    if "ranks_p" in frames["summary"]:
        notes.append("`ranks_p` tests whether the true values' ranks among the draws are uniform, as they should be.")
    if frames["outcomes"]["evaluated"].any():
        notes.append("Fits that only `evaluated` the likelihood are averaged too: their estimates are their starts.")
    for name, study in studies.items():
        prefix = f"{name}, " * (len(studies) > 1)
        for design, count, first in summaries.simulation_warnings(study.dataset):
            notes.append(f"The simulation of {prefix}{design} warned in {counted(count, 'replicate')}: {first}")
        for each in summaries.failures(study.dataset):
            where = f"{prefix}{each['design']}, {each['method']}"
            notes.append(
                f"Left out of {where}: {each['count']} {each['status']}. The first is replicate {each['replicate']}: "
                f"{each['message']}"
            )
    return notes
