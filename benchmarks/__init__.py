"""Speed, as ratios measured in one run. docs/speed.md holds the figures."""
