"""Public names: descriptive."""

from .._estimators.by import svyby
from .._estimators.counts import unwtd_count
from .._results.domains import DomainEstimate

__all__ = ["DomainEstimate", "svyby", "unwtd_count"]
