"""From a density to the marginal likelihood: effects, per-unit sums, modes, and the outer gradient."""
