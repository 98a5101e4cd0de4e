"""Linear regression by weighted least squares."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._arrays import FloatArray
from .._design.columns import Columns, Domains
from .._design.design import Design, as_design
from .._design.inference import Inference, inference
from .._design.operations import rows_where
from .._errors import FormulaError, quoted, warn
from .._formula.model import model_frame
from .._formula.parser import parse
from .._formula.terms import model_terms
from .._formula.values import as_numbers
from .._linalg import Conditioned, conditioned, cross_products, inverse
from .._results.fit import Fit
from .._variance.covariance import Covariance
from .._variance.specs import VarianceSpec
from .design_effect import srs_variances
from .quotients import Quotients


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
    parsed = parse(formula)
    if parsed.left is None:
        raise FormulaError(f"'{parsed}' has no response. Write it on the left, as in y {parsed}.")
    if subset is not None:
        design = as_design(design)._within(rows_where(design, subset))
    method = inference(design, variance)
    frame = model_frame(model_terms(parsed, design._table.names), design._scope(), design._domain)
    assert frame.response is not None
    response = as_numbers(frame.response, parsed.left)
    response = response if frame.offset is None else response - frame.offset
    domains, labels = Domains(frame.rows), frame.spec.labels
    weights = domains.pick(design._weights)
    basis = conditioned(frame.matrix, weights) if labels else None
    if basis is None or not len(basis.kept):
        raise FormulaError(f"'{parsed}' has nothing to estimate. Add a term or the intercept.")
    if aliased := np.delete(labels, basis.kept).tolist():
        warn(f"The model leaves out {quoted(aliased)}: earlier columns determine them exactly.")
    solution, bread = _solve(basis, response, weights)
    residuals = response - basis.matrix @ solution
    scores = Columns(tuple(column * residuals for column in basis.matrix.T), domains)
    gradient = bread @ basis.transform.T
    size = np.abs(weights) @ (np.abs(residuals) + 1e-6 * np.abs(response))
    return Fit(
        formula=str(parsed),
        variance_method=method.name,
        statistic="coef",
        labels=[labels[j] for j in basis.kept],
        values=basis.transform @ solution,
        covariance=method.of_scores(scores, gradient, partial(_refit, basis, response)),
        counts=np.full(len(solution), len(weights)),
        degrees=partial(_residual_df, method, domains, len(solution)),
        srs_variances=partial(srs_variances, design._weights, scores, gradient.copy),
        spec=frame.spec,
        kept=basis.kept,
        design=design,
        rows=frame.rows,
        imbalance=float(weights @ residuals / size) if size else 0.0,
        residual_covariance=partial(_total_covariance, method, Columns((residuals,), domains)),
    )


def _solve(
    basis: Conditioned, response: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The coefficients of the conditioned columns, and the inverse of their cross-products."""
    matrix = basis.matrix
    bread = inverse(cross_products(matrix, weights))
    solution = bread @ ((weights * response) @ matrix)
    # One step of refinement recovers the digits that a response far from 0 costs.
    return solution + bread @ ((weights * (response - matrix @ solution)) @ matrix), bread


def _refit(basis: Conditioned, response: FloatArray, weights: FloatArray) -> FloatArray:
    return basis.transform @ _solve(basis, response, weights)[0]


def _residual_df(method: Inference, domains: Domains, coefficients: int) -> int:
    return method.degrees_of_freedom(domains.active) + 1 - coefficients


def _total_covariance(method: Inference, column: Columns) -> Covariance:
    total = Quotients(np.zeros(1, dtype=np.intp), None, np.zeros(1, dtype=bool))
    return method.of_totals(column, total)[1]
