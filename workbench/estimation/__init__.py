"""From a marginal likelihood to an estimate with a status that can be trusted."""
