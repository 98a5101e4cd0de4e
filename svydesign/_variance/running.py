"""The variances of all partial sums of a matrix's columns, without forming those sums.

Adding one number to one unit changes a sum of squares by an amount that running totals give at
once (Stehman and Overton 1988, section 2).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import scipy
from attrs import define, field

from .._arrays import (
    BLOCK_CELLS,
    FloatArray,
    IntArray,
    Matrix,
    dense,
    group_sum,
    indicator,
    scale_rows,
)
from .forms import Differences, Form, Squares, Term


@define
class PartialSums:
    """The variance of Σ_{j ≤ k} (totals + basis @ coefficients)[:, j] for every k.

    The sparse totals and the dense coefficients are added in runs of columns, to bound memory.
    """

    form: Form
    basis: Matrix
    _totals: list[Matrix] = field(factory=list)
    # Per column so far: what the basis adds to the variance, and the size of that sum's terms.
    _explained: list[FloatArray] = field(factory=list)
    _sizes: list[FloatArray] = field(factory=list)
    _last: tuple[FloatArray | float, FloatArray | float] = (0.0, 0.0)
    _inner: FloatArray = field(init=False)
    # basis′ Q, if that is small.
    _table: FloatArray | None = field(init=False)

    @_inner.default
    def _covariance_of_basis(self) -> FloatArray:
        return self.form.covariance(self.basis)

    @_table.default
    def _products_with_each_unit(self) -> FloatArray | None:
        units, width = self.basis.shape
        if units * width > BLOCK_CELLS:
            return None
        return self._products(scipy.sparse.eye_array(units, format="csc"))

    def _products(self, totals: Matrix) -> FloatArray:
        zero = np.zeros((self.basis.shape[1], totals.shape[1]))
        return sum((_bilinear(term, self.basis, totals) for term in self.form.terms), zero)

    def add(self, totals: Matrix, coefficients: FloatArray) -> None:
        """The next columns."""
        totals = scipy.sparse.csc_array(totals)
        self._totals.append(totals)
        products = self._products(totals) if self._table is None else self._table @ totals
        slopes = np.cumsum(coefficients, axis=1) + self._last[0]
        mixed = np.cumsum(products, axis=1) + self._last[1]
        self._last = slopes[:, -1:].copy(), mixed[:, -1:].copy()
        self._explained.append((slopes * (2 * mixed + self._inner @ slopes)).sum(axis=0))
        self._sizes.append(np.abs(self._inner.diagonal()) @ slopes**2)

    def variances(self) -> FloatArray:
        totals = scipy.sparse.hstack(self._totals, format="csc")
        own, size = _running(self.form.terms, totals)
        variances = own + np.concatenate(self._explained)
        # Where the sums cancel, what is left of them is rounding, not a variance.
        return np.where(
            np.abs(variances) <= 1e-12 * (size + np.concatenate(self._sizes)), 0, variances
        )


def _bilinear(term: Term, left: Matrix, right: Matrix) -> FloatArray:
    """left′ Q right, where Q is the matrix of the term."""
    if isinstance(term, Differences):
        pairs = _neighbours(term, left.shape[0])
        return dense((scale_rows(left, pairs.sum(axis=1)) - pairs @ left).T @ right)
    products = dense(scale_rows(left, term.weight).T @ right)
    if term.centre is None:
        return products
    mean = indicator(term.group, term.groups, term.centre).T
    total = indicator(term.group, term.groups, term.weight).T
    means, mass = mean @ left, group_sum(term.group, term.weight, term.groups)
    residuals = total @ left - scale_rows(means, mass)
    return products - dense(means.T @ (total @ right)) - dense(residuals.T @ (mean @ right))


def _neighbours(term: Differences, units: int) -> Matrix:
    """The weight of each pair, in both directions."""
    pairs = scipy.sparse.csr_array((term.weight, (term.first, term.second)), shape=(units, units))
    return (pairs + pairs.T).tocsr()


def _running(terms: Sequence[Term], totals: Matrix) -> tuple[FloatArray, FloatArray]:
    """For each partial sum of the columns, the form's value, and that with nothing centred."""
    unit, step = totals.indices.astype(np.intp), totals.data
    reached = _cumulated(step, unit)
    growth = step * (2 * reached - step)
    change, size = np.zeros(len(step)), np.zeros(len(step))
    for term in terms:
        if isinstance(term, Squares):
            weight = term.weight[unit]
            change += weight * growth + _centring(term, unit, step)
            size += np.abs(weight * growth)
        else:
            pairs = _neighbours(term, totals.shape[0])
            change += pairs.sum(axis=1)[unit] * growth
            for run, nearby in _neighbour_totals(pairs, unit, reached):
                change[run] -= 2 * step[run] * nearby
            size += abs(pairs).sum(axis=1)[unit] * np.abs(growth)
    ends = totals.indptr[1:]
    return np.append(0, np.cumsum(change))[ends], np.append(0, np.cumsum(size))[ends]


def _cumulated(values: FloatArray, group: IntArray) -> FloatArray:
    """Each value plus those before it in its group."""
    return np.asarray(pd.Series(values).groupby(group, sort=False).cumsum(skipna=False))


def _centring(term: Squares, unit: IntArray, step: FloatArray) -> FloatArray | float:
    """What each step changes in M m² − 2 m S, with m its group's centre and S = Σ weight z."""
    if term.centre is None:
        return 0.0
    group = term.group[unit]
    shift, added = term.centre[unit] * step, term.weight[unit] * step
    centre, total = _cumulated(shift, group), _cumulated(added, group)
    mass = group_sum(term.group, term.weight, term.groups)[group]
    return shift * (mass * (2 * centre - shift) - 2 * (total - added)) - 2 * added * centre


def _neighbour_totals(
    pairs: Matrix, unit: IntArray, reached: FloatArray
) -> Iterator[tuple[slice, FloatArray]]:
    """For runs of steps: Σ weight × z over the neighbours of each step's unit, at that moment."""
    steps = len(unit)
    order = np.argsort(unit, kind="stable")
    keys = unit[order] * steps + order
    length = max(1, BLOCK_CELLS // max(1, int(np.diff(pairs.indptr).max())))
    for start in range(0, steps, length):
        run = slice(start, start + length)
        links = pairs[unit[run]].tocoo()
        other = links.col.astype(np.intp)
        latest = order[np.searchsorted(keys, other * steps + links.row + start) - 1]
        begun = (unit[latest] == other) & (latest < links.row + start)
        yield run, group_sum(links.row, links.data * reached[latest] * begun, links.shape[0])
