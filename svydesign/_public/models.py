"""Public names: models."""

from .._estimators.contrast import svycontrast
from .._estimators.proportion import svyciprop
from .._estimators.ranktest import svyranktest
from .._estimators.regression import svyglm
from .._estimators.term_test import regTermTest
from .._estimators.ttest import svyttest

__all__ = ["regTermTest", "svyciprop", "svycontrast", "svyglm", "svyranktest", "svyttest"]
