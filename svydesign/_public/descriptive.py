"""Public names: descriptive."""

from .._estimators.by import svyby
from .._estimators.cdf import svycdf
from .._estimators.chisq import svychisq, svygofchisq
from .._estimators.counts import unwtd_count
from .._estimators.crosstab import svytable
from .._estimators.quantile import svyquantile
from .._estimators.spread import svyvar
from .._results.distribution import Distribution
from .._results.domains import DomainEstimate

__all__ = [
    "Distribution",
    "DomainEstimate",
    "svyby",
    "svycdf",
    "svychisq",
    "svygofchisq",
    "svyquantile",
    "svytable",
    "svyvar",
    "unwtd_count",
]
