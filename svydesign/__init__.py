"""Plan, draw and analyse complex survey samples from one formula.

>>> from svydesign import Design, datasets, svymean
>>> design = Design("~ strata(stype) + weights(pw) + fpc(fpc)", datasets.load("apistrat"))
>>> svymean("~api00", design)
        mean     SE
api00 662.29 9.4089
Variance: Linearization()
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from . import datasets, plots
    from ._design.design import Design
    from ._design.export import export_replicates
    from ._design.operations import degf, subset, update, weights
    from ._design.r_style import HR, poisson_sampling, ppsmat, svydesign
    from ._design.replicate_designs import as_svrepdesign, svrepdesign
    from ._errors import SurveyError, SurveyWarning
    from ._estimators.by import svyby
    from ._estimators.cdf import svycdf
    from ._estimators.chisq import svychisq, svygofchisq
    from ._estimators.compare import compare_variances
    from ._estimators.contrast import svycontrast
    from ._estimators.counts import unwtd_count
    from ._estimators.crosstab import svytable
    from ._estimators.proportion import svyciprop
    from ._estimators.quantile import svyquantile
    from ._estimators.ranktest import svyranktest
    from ._estimators.ratio import svyratio
    from ._estimators.regression import svyglm, svyreg
    from ._estimators.spread import svyvar
    from ._estimators.term_test import regTermTest
    from ._estimators.totals import svymean, svytotal
    from ._estimators.ttest import svyttest
    from ._estimators.with_replicates import withReplicates
    from ._planning.allocation import allocate
    from ._planning.clusters import VarianceComponents, allocate_two_stage, variance_components
    from ._planning.drawing import draw
    from ._planning.evaluation import evaluate
    from ._planning.sizing import sample_size
    from ._planning.study import Study
    from ._planning.true_variance import design_effect, design_variance
    from ._readers.read import read_table
    from ._reports.results import report_table
    from ._reports.summary import summary_table
    from ._reports.table import ReportTable
    from ._results.accessors import SE, coef, confint, cv, deff, vcov
    from ._results.distribution import Distribution
    from ._results.domains import DomainEstimate
    from ._results.estimate import Estimate
    from ._results.fit import Fit
    from ._results.hypothesis import HypothesisTest
    from ._results.ratio import RatioEstimate
    from ._selection.api import inclusion_probabilities, joint_probabilities, select
    from ._variance.double_sums import HorvitzThompson, YatesGrundy
    from ._variance.method import VarianceMethod
    from ._variance.ordered import PseudoStrata, SuccessiveDifference
    from ._variance.replication import BRR, Bootstrap, Jackknife
    from ._variance.single_sums import (
        Brewer,
        Deville,
        Hajek,
        HansenHurwitz,
        HartleyRao,
        Linearization,
    )
    from ._variance.unconditional import Unconditional
    from ._weighting.calibrate import calibrate
    from ._weighting.poststratify import postStratify
    from ._weighting.rake import rake
    from ._weighting.standardize import svystandardize
    from ._weighting.trim import trimWeights

__version__ = "0.1.0"

__all__ = [
    "BRR",
    "HR",
    "SE",
    "Bootstrap",
    "Brewer",
    "Design",
    "Deville",
    "Distribution",
    "DomainEstimate",
    "Estimate",
    "Fit",
    "Hajek",
    "HansenHurwitz",
    "HartleyRao",
    "HorvitzThompson",
    "HypothesisTest",
    "Jackknife",
    "Linearization",
    "PseudoStrata",
    "RatioEstimate",
    "ReportTable",
    "Study",
    "SuccessiveDifference",
    "SurveyError",
    "SurveyWarning",
    "Unconditional",
    "VarianceComponents",
    "VarianceMethod",
    "YatesGrundy",
    "allocate",
    "allocate_two_stage",
    "as_svrepdesign",
    "calibrate",
    "coef",
    "compare_variances",
    "confint",
    "cv",
    "datasets",
    "deff",
    "degf",
    "design_effect",
    "design_variance",
    "draw",
    "evaluate",
    "export_replicates",
    "inclusion_probabilities",
    "joint_probabilities",
    "plots",
    "poisson_sampling",
    "postStratify",
    "ppsmat",
    "rake",
    "read_table",
    "regTermTest",
    "report_table",
    "sample_size",
    "select",
    "subset",
    "summary_table",
    "svrepdesign",
    "svyby",
    "svycdf",
    "svychisq",
    "svyciprop",
    "svycontrast",
    "svydesign",
    "svyglm",
    "svygofchisq",
    "svymean",
    "svyquantile",
    "svyranktest",
    "svyratio",
    "svyreg",
    "svystandardize",
    "svytable",
    "svytotal",
    "svyttest",
    "svyvar",
    "trimWeights",
    "unwtd_count",
    "update",
    "variance_components",
    "vcov",
    "weights",
    "withReplicates",
]

# Each name loads on first use, so that a script pays only for the parts that it needs.
_HOMES = {
    "_design.design": ("Design",),
    "_design.export": ("export_replicates",),
    "_design.operations": ("degf", "subset", "update", "weights"),
    "_design.r_style": ("HR", "poisson_sampling", "ppsmat", "svydesign"),
    "_design.replicate_designs": ("as_svrepdesign", "svrepdesign"),
    "_errors": ("SurveyError", "SurveyWarning"),
    "_estimators.by": ("svyby",),
    "_estimators.cdf": ("svycdf",),
    "_estimators.chisq": ("svychisq", "svygofchisq"),
    "_estimators.compare": ("compare_variances",),
    "_estimators.contrast": ("svycontrast",),
    "_estimators.counts": ("unwtd_count",),
    "_estimators.crosstab": ("svytable",),
    "_estimators.proportion": ("svyciprop",),
    "_estimators.quantile": ("svyquantile",),
    "_estimators.ranktest": ("svyranktest",),
    "_estimators.ratio": ("svyratio",),
    "_estimators.regression": ("svyglm", "svyreg"),
    "_estimators.spread": ("svyvar",),
    "_estimators.term_test": ("regTermTest",),
    "_estimators.totals": ("svymean", "svytotal"),
    "_estimators.ttest": ("svyttest",),
    "_estimators.with_replicates": ("withReplicates",),
    "_planning.allocation": ("allocate",),
    "_planning.clusters": ("VarianceComponents", "allocate_two_stage", "variance_components"),
    "_planning.drawing": ("draw",),
    "_planning.evaluation": ("evaluate",),
    "_planning.sizing": ("sample_size",),
    "_planning.study": ("Study",),
    "_planning.true_variance": ("design_effect", "design_variance"),
    "_readers.read": ("read_table",),
    "_reports.results": ("report_table",),
    "_reports.summary": ("summary_table",),
    "_reports.table": ("ReportTable",),
    "_results.accessors": ("SE", "coef", "confint", "cv", "deff", "vcov"),
    "_results.distribution": ("Distribution",),
    "_results.domains": ("DomainEstimate",),
    "_results.estimate": ("Estimate",),
    "_results.fit": ("Fit",),
    "_results.hypothesis": ("HypothesisTest",),
    "_results.ratio": ("RatioEstimate",),
    "_selection.api": ("inclusion_probabilities", "joint_probabilities", "select"),
    "_variance.double_sums": ("HorvitzThompson", "YatesGrundy"),
    "_variance.method": ("VarianceMethod",),
    "_variance.ordered": ("PseudoStrata", "SuccessiveDifference"),
    "_variance.replication": ("BRR", "Bootstrap", "Jackknife"),
    "_variance.single_sums": (
        "Brewer",
        "Deville",
        "Hajek",
        "HansenHurwitz",
        "HartleyRao",
        "Linearization",
    ),
    "_variance.unconditional": ("Unconditional",),
    "_weighting.calibrate": ("calibrate",),
    "_weighting.poststratify": ("postStratify",),
    "_weighting.rake": ("rake",),
    "_weighting.standardize": ("svystandardize",),
    "_weighting.trim": ("trimWeights",),
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not _typing.TYPE_CHECKING:  # Type checkers would accept any misspelt name.

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'svydesign' has no attribute {name!r}")
        home = next((module for module, names in _HOMES.items() if name in names), None)
        module = _importlib.import_module(f".{home or name}", __name__)
        return globals().setdefault(name, module if home is None else getattr(module, name))
