# Robust standard errors from the scatter between units; for a model that may be wrong, with many units.
name: sandwich
