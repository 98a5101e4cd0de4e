"""Plan, draw and analyse complex survey samples from one formula.

>>> from svydesign import Design, datasets, svymean
>>> design = Design("~ strata(stype) + weights(pw) + fpc(fpc)", datasets.load("apistrat"))
>>> svymean("~api00", design)
        mean     SE
api00 662.29 9.4089
Variance: Linearization()
"""

from . import datasets
from ._design.design import Design
from ._design.operations import degf, subset, update, weights
from ._design.r_style import HR, poisson_sampling, ppsmat, svydesign
from ._errors import SurveyError, SurveyWarning
from ._estimators.compare import compare_variances
from ._estimators.ratio import svyratio
from ._estimators.regression import svyreg
from ._estimators.totals import svymean, svytotal
from ._public import descriptive as _descriptive_names
from ._public import files as _files_names
from ._public import models as _models_names
from ._public import planning as _planning_names
from ._public import selection as _selection_names
from ._public import weighting as _weighting_names
from ._public.descriptive import *  # noqa: F403
from ._public.files import *  # noqa: F403
from ._public.models import *  # noqa: F403
from ._public.planning import *  # noqa: F403
from ._public.selection import *  # noqa: F403
from ._public.weighting import *  # noqa: F403
from ._results.accessors import SE, coef, confint, cv, deff, vcov
from ._results.estimate import Estimate
from ._results.fit import Fit
from ._results.hypothesis import HypothesisTest
from ._results.ratio import RatioEstimate
from ._variance.double_sums import HorvitzThompson, YatesGrundy
from ._variance.method import VarianceMethod
from ._variance.ordered import PseudoStrata, SuccessiveDifference
from ._variance.single_sums import Brewer, Deville, Hajek, HansenHurwitz, HartleyRao, Linearization
from ._variance.unconditional import Unconditional
from ._weighting.poststratify import postStratify

__version__ = "0.1.0"

__all__ = [
    "HR",
    "SE",
    "Brewer",
    "Design",
    "Deville",
    "Estimate",
    "Fit",
    "Hajek",
    "HansenHurwitz",
    "HartleyRao",
    "HorvitzThompson",
    "HypothesisTest",
    "Linearization",
    "PseudoStrata",
    "RatioEstimate",
    "SuccessiveDifference",
    "SurveyError",
    "SurveyWarning",
    "Unconditional",
    "VarianceMethod",
    "YatesGrundy",
    "coef",
    "compare_variances",
    "confint",
    "cv",
    "datasets",
    "deff",
    "degf",
    "poisson_sampling",
    "postStratify",
    "ppsmat",
    "subset",
    "svydesign",
    "svymean",
    "svyratio",
    "svyreg",
    "svytotal",
    "update",
    "vcov",
    "weights",
]
__all__ += _selection_names.__all__
__all__ += _planning_names.__all__
__all__ += _descriptive_names.__all__
__all__ += _models_names.__all__
__all__ += _weighting_names.__all__
__all__ += _files_names.__all__
