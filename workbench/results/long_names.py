"""The `long_name` of each variable, which xarray's plots and other NetCDF tools show."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray

LONG_NAMES = {
    "aic": "Akaike's information criterion",
    "accepted": "whether the draw differs from the last",
    "at_limit": "side on which the parameter has run to its limit",
    "bic": "Bayesian information criterion",
    "bootstrap_estimate": "estimate of a bootstrap refit",
    "bootstrap_failures": "number of bootstrap refits that failed",
    "check": "approximation that was checked",
    "check_loglik_change": "change in log-likelihood under the more accurate method",
    "check_method": "more accurate method",
    "check_remark": "remark on the check",
    "check_shift": "shift of the estimate under the more accurate method, in standard errors",
    "check_verdict": "verdict of the check",
    "ci_lower": "lower end of the 95% interval",
    "ci_upper": "upper end of the 95% interval",
    "collinearity": "multiple correlation with the other estimates",
    "confounded": "whether other values fit as well",
    "covariance": "covariance of the estimates",
    "data_covariates": "covariates, as numbers",
    "data_dose_amount": "amount of the dose",
    "data_dose_interval": "interval between doses at steady state",
    "data_dose_rate": "rate of the infusion",
    "data_dose_reset": "whether the record resets the states",
    "data_dose_sampled": "whether the record is an observation",
    "data_dose_state": "position of the dosed state",
    "data_dose_steady": "kind of steady state",
    "data_dose_timed": "whether the table gave the infusion's duration",
    "data_intervals": "ends of a censored value's interval",
    "data_line": "place of the row in the table",
    "data_rows": "number of the unit's rows",
    "data_series": "series of the row",
    "data_time": "time",
    "data_unit": "unit of the row",
    "data_values": "measured values",
    "degrees_of_freedom": "number of combinations of parameters that the design determines",
    "effect": "random effect",
    "effect_mode": "most likely value of the unit's effect",
    "effect_probability": "probability of the discrete effect's value",
    "effect_sd": "conditional standard deviation of the unit's effect",
    "effect_value": "value of a discrete effect",
    "ess_bulk": "bulk effective sample size",
    "ess_tail": "tail effective sample size",
    "flat_direction": "change along a direction in which the likelihood is flat",
    "judged_by": "estimator that gave the status",
    "loglik": "marginal log-likelihood",
    "loglik_error": "Monte Carlo standard error of the log-likelihood",
    "loglik_noise": "standard deviation of the sampler's log-likelihood",
    "lp": "log posterior density",
    "measured": "measured variable",
    "median": "posterior median",
    "message": "reason for the status",
    "observations": "number of transitions or measurements",
    "occasion_effect": "effect of the occasion's entry",
    "occasion_label": "label of the occasion",
    "occasion_mode": "most likely value of the occasion's effect",
    "occasion_sd": "conditional standard deviation of the occasion's effect",
    "occasion_unit": "unit of the occasion",
    "parameter": "parameter or report entry",
    "parameter_2": "second parameter or report entry",
    "profile_loglik": "profile log-likelihood",
    "profile_value": "value along the profile",
    "r_hat": "rank-normalised R-hat",
    "rank": "share of the draws below the true value",
    "region_error": "error of the log-likelihood from the region's probability",
    "region_probability": "probability of the region of require",
    "replicate_truth": "true value in the replicate",
    "residual": "one-step residual",
    "role": "free, fixed or report",
    "sampling": "choices of the warm-up",
    "seconds": "time of the fit, in seconds",
    "shrinkage": "shrinkage of the effect's modes",
    "start": "starting value",
    "state_mean": "mean of the smoothed state",
    "state_sd": "standard deviation of the smoothed state",
    "std_error": "standard error",
    "truth": "true value",
    "unit_loglik": "log-likelihood of the unit",
    "unit_loglik_noise": "standard deviation of the noisiest units' log-likelihoods",
}
SELECTING = 'sel(method=...) selects nothing, since xarray has that keyword. Write sel({"method": ...}).'


def long_name(name: str, attributes: Mapping[Any, Any]) -> str:
    """A name that says all, or a plugin's, stands for itself."""
    return str(LONG_NAMES.get(name) or attributes.get("column") or name.replace("_", " "))


def name_variables(dataset: "xarray.Dataset", are_ours: bool = True) -> "xarray.Dataset":
    """The same dataset. The user's own names stay as they are."""
    for name, variable in dataset.variables.items():
        variable.attrs.setdefault("long_name", long_name(str(name), variable.attrs) if are_ours else name)
        if name == "method" and are_ours:
            variable.attrs.setdefault("comment", SELECTING)
    return dataset
