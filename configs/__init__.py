"""Hydra's config groups: one folder for each kind of back end, one file for each built-in."""
