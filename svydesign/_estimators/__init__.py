"""A file per statistic: each is a point estimate and its influence values."""
