"""Linear and generalised linear models. `_solved` reads the rows; `build_fit` needs none."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Integral

import numpy as np
import pandas as pd

from .._arrays import BoolArray, FloatArray, IntArray, Matrix
from .._design import operations
from .._design.columns import Columns, Domains
from .._design.design import Design
from .._design.in_engine import column_names, in_memory
from .._design.inference import Inference, inference
from .._errors import ArgumentError, DataError, FormulaError, quoted, warn
from .._formula.keys import by_label, finite_numbers
from .._formula.model import ModelFrame, ModelSpec, model_frame
from .._formula.parser import parse
from .._formula.syntax import Formula
from .._formula.terms import model_terms
from .._linalg import conditioned
from .._results.estimate import Estimate
from .._results.family import GAUSSIAN, Family
from .._results.fit import Convergence, Fit, FittedRows
from .._variance.specs import VarianceSpec
from .family_text import names_family, read_family
from .model_rows import ModelRows, response_of
from .scoring import MAX_ITERATIONS, Problem, solve

_IN_ONE_STEP = Convergence()


def svyreg(
    formula: object, design: Design, *, subset: object = None, variance: VarianceSpec = None
) -> Fit:
    """Weighted least squares, β̂ = (X′WX)⁻¹ X′Wy: the same as R's gaussian `svyglm`.

    The influence values are (X′WX)⁻¹ x w e (Binder 1983). Rows with a missing variable are left
    out as a domain, and so are those outside `subset`.

    >>> from svydesign import Design, datasets, svyreg
    >>> design = Design("~ cluster(dnum) + weights(pw) + fpc(fpc)", datasets.load("apiclus1"))
    >>> svyreg("api00 ~ ell + stype", design).coef.round(2).to_dict()
    {'(Intercept)': 771.87, 'ell': -4.14, 'stypeH': -91.16, 'stypeM': -46.48}
    """
    return svyglm(formula, design, subset, variance=variance)


def svyglm(
    formula: object,
    design: Design,
    subset: object = None,
    family: str = "gaussian",
    start: object = None,
    *,
    link: str | None = None,
    maxit: int = MAX_ITERATIONS,
    variance: VarianceSpec = None,
) -> Fit:
    """A generalised linear model: the root of Σ w u = 0, with scores u = x (y − μ) μ′ / V(μ).

    The influence values are I⁻¹ w u, where I is the expected information (Binder 1983). Rows with
    a missing variable are left out as a domain. Aliased columns, separation and a failure to
    converge each raise a warning.

    Args:
        formula: The model. A binomial response is logical, a proportion, a factor whose first
            level is failure, or `cbind(successes, failures)`.
        design: The design.
        subset: A condition for the rows to use, as in `subset()`.
        family: "gaussian", "binomial", "poisson", "Gamma", "inverse.gaussian", "quasibinomial",
            "quasipoisson" or "quasi", alone or as R's call: "quasi(link='log', variance='mu')".
        start: Starting coefficients, in order or by label.
        link: "logit", "probit", "cauchit", "cloglog", "log", "identity", "sqrt", "inverse",
            "1/mu^2" or a power such as "power(1/3)"; by default the family's.
        maxit: The most iterations.
        variance: The variance method.

    >>> from svydesign import Design, datasets, svyglm
    >>> design = Design("~ strata(stype) + weights(pw) + fpc(fpc)", datasets.load("apistrat"))
    >>> svyglm("sch.wide ~ ell + meals", design, family="quasibinomial").se.round(4).to_dict()
    {'(Intercept)': 0.3155, 'ell': 0.0131, 'meals': 0.0087}
    """
    parsed, chosen = two_sided(formula), read_family(family, link)
    if isinstance(maxit, bool) or not isinstance(maxit, Integral) or maxit < 1:
        raise ArgumentError(f"maxit must be a whole number of 1 or more, not {maxit!r}.")
    columns = column_names(design)
    if isinstance(subset, str) and names_family(subset) and subset not in columns:
        raise ArgumentError(f"The third argument is subset. Write family={subset!r}.")
    if subset is not None:
        design = operations.subset(design, subset)
    terms = model_terms(parsed, columns)
    if chosen.linear:
        measured = [node for node in (terms.response, *terms.variables, *terms.offsets) if node]
        design = in_memory(design, measured, terms=terms.terms)
    method = inference(design, variance)
    frame = model_frame(terms, design._scope(), design._domain)
    kept, rows = _solved(parsed, design, method, frame, chosen, start, maxit)
    spec, labels, solution = frame.spec, frame.spec.labels, rows.solution
    del frame  # Frees the model matrix, if the solution is in a conditioned copy.
    separated = tuple(labels[j] for j in kept[rows.separated])
    return build_fit(
        parsed,
        design,
        method,
        spec,
        kept,
        coefficients=rows.coefficients,
        scores=rows.scores(),
        gradient=rows.gradient(),
        refit=rows.refit,
        count=int(design._count(rows.domains)[0]),
        rows=rows,
        family=chosen,
        convergence=Convergence(solution.iterations, solution.converged, separated),
    )


def two_sided(formula: object) -> Formula:
    """A parsed formula that has a response."""
    parsed = parse(formula)
    if parsed.left is None:
        raise FormulaError(f"'{parsed}' has no response. Write it on the left, as in y {parsed}.")
    return parsed


def _solved(
    formula: Formula,
    design: Design,
    method: Inference,
    frame: ModelFrame,
    family: Family,
    start: object,
    most: int,
) -> tuple[IntArray, ModelRows]:
    """The columns that are not aliased, and the model solved in them."""
    response, trials = response_of(frame, family)
    domains, labels = Domains(frame.rows), frame.spec.labels
    weights = domains.pick(design._weights)
    weights = weights if trials is None else weights * trials
    basis = conditioned(frame.matrix, weights) if labels else None
    if basis is None or not len(basis.kept):
        raise FormulaError(f"'{formula}' has nothing to estimate. Add a term or the intercept.")
    first: FloatArray | None = None
    if start is not None:
        first = np.linalg.inv(basis.transform) @ in_order(start, labels, "start")[basis.kept]
    problem = Problem(family, basis.matrix, response, frame.offset, weights)
    try:
        solution = solve(problem, first, most)
    except np.linalg.LinAlgError:
        raise DataError(
            f"The weights leave a coefficient of '{formula}' undetermined. Check start=, and "
            "whether negative weights cancel the positive ones."
        ) from None
    rows = ModelRows(design, method, domains, problem, trials, basis.transform, solution, most)
    return basis.kept, rows


def in_order(given: object, labels: list[str], argument: str) -> FloatArray:
    """A number for each coefficient, given by label or as a list."""
    if isinstance(given, Mapping | pd.Series | Estimate):
        return by_label(given, labels, argument)
    numbers = np.atleast_1d(finite_numbers(given, argument))
    if numbers.shape != (len(labels),):
        raise ArgumentError(f"{argument} needs {len(labels)} numbers, for {quoted(labels)}.")
    return numbers


def build_fit(
    formula: Formula,
    design: Design,
    method: Inference,
    spec: ModelSpec,
    kept: IntArray,
    *,
    coefficients: FloatArray,
    scores: Columns,
    gradient: Matrix,
    refit: Callable[[FloatArray], FloatArray],
    count: int,
    rows: FittedRows,
    family: Family = GAUSSIAN,
    convergence: Convergence = _IN_ONE_STEP,
) -> Fit:
    """The result, wherever the coefficients came from. `rows` is not consulted until it is used.

    `scores`, `gradient` and `refit` are as for `Inference.of_scores`.
    """
    labels = spec.labels
    if aliased := np.delete(labels, kept).tolist():
        warn(f"The model leaves out {quoted(aliased)}: earlier columns determine them exactly.")
    for doubt in convergence.doubts():
        warn(doubt)
    return Fit(
        formula=str(formula),
        variance_method=method.name,
        statistic="coef",
        labels=[labels[j] for j in kept],
        values=coefficients,
        covariance=method.of_scores(scores, gradient, refit),
        counts=np.full(len(kept), count),
        degrees=partial(residual_df, method, scores.domains.active, len(kept)),
        srs_variances=rows.srs_variances,
        spec=spec,
        kept=kept,
        design=design,
        family=family,
        convergence=convergence,
        rows=rows,
    )


def residual_df(method: Inference, active: BoolArray | None, coefficients: int) -> int:
    """The design's degrees of freedom in a model's rows, less one for each slope."""
    return method.degrees_of_freedom(active) + 1 - coefficients
