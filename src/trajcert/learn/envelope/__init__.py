"""The learners of envelope conditions, `forecast` and `tube`. The runs in the bound only set thresholds."""
