"""Array types, and the grouping operations that every layer builds on.

`scipy` loads its submodules on first use, so `import scipy` alone keeps start-up short.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from ._errors import listing

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.intp]
BoolArray: TypeAlias = NDArray[np.bool_]
# A two-dimensional numpy array or a scipy sparse array; they share no static type.
Matrix: TypeAlias = Any

# Work on more numbers than this goes in blocks, which bounds temporary memory.
BLOCK_CELLS = 2_000_000

_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(array: _Array) -> _Array:
    """Lock an array that nobody else holds."""
    array.flags.writeable = False
    return array


def group_sum(group: IntArray, values: NDArray[Any], groups: int) -> FloatArray:
    """The sum of `values` in each group; a matrix is summed column by column."""
    if values.ndim == 1:
        return np.bincount(group, values, groups).astype(np.float64, copy=False)
    if groups == 1:
        return np.asarray(values.sum(axis=0, keepdims=True), dtype=np.float64)
    if values.shape[1] > 16:
        return np.asarray(indicator(group, groups).T @ values)
    sums = np.empty((values.shape[1], groups))
    for j, column in enumerate(values.T):
        sums[j] = np.bincount(group, column, groups)
    return sums.T


def group_count(group: IntArray, groups: int) -> IntArray:
    """The number of members of each group."""
    return np.bincount(group, minlength=groups)


def first_member(group: IntArray, groups: int) -> IntArray:
    """The position of each group's first member."""
    first = np.zeros(groups, dtype=np.intp)
    # Of repeated assignments to one place, the last is kept.
    first[group[::-1]] = np.arange(len(group) - 1, -1, -1)
    return first


def renumber(keys: IntArray, span: int) -> tuple[IntArray, IntArray]:
    """Number the distinct keys, all below `span`, in order. Gives the codes and those keys."""
    if span > 4 * len(keys) + 1024:
        codes, distinct = pd.factorize(keys, sort=True)
        return codes, np.asarray(distinct)
    seen = np.zeros(span, dtype=bool)
    seen[keys] = True
    distinct = np.flatnonzero(seen)
    if len(distinct) == span:
        return keys, distinct
    return (np.cumsum(seen) - 1)[keys], distinct


def cross(parts: Sequence[tuple[IntArray, int]]) -> tuple[IntArray, int]:
    """Codes for the combinations that occur, the first part varying slowest, and their count."""
    codes, count = parts[0]
    if len(parts) == 1:
        codes, distinct = renumber(codes, count)
        return codes, len(distinct)
    for other, others in parts[1:]:
        codes, distinct = renumber(codes * others + other, count * others)
        count = len(distinct)
    return codes, count


def indicator(group: IntArray, groups: int, values: FloatArray | None = None) -> Matrix:
    """A sparse matrix with a row per member, holding its value (or 1) in its group's column."""
    size = len(group)
    data = np.ones(size) if values is None else values
    return scipy.sparse.csr_array((data, group, np.arange(size + 1)), shape=(size, groups))


def from_entries(
    rows: IntArray, columns: IntArray, values: FloatArray, shape: tuple[int, int]
) -> Matrix:
    """The matrix that sums these entries: dense if small, since sparse has a fixed overhead."""
    if shape[0] * shape[1] <= 10_000:
        return group_sum(rows * shape[1] + columns, values, shape[0] * shape[1]).reshape(shape)
    return scipy.sparse.csc_array((values, (rows, columns)), shape=shape)


def is_dense(matrix: Matrix) -> bool:
    """Whether `matrix` is a numpy array."""
    return isinstance(matrix, np.ndarray)


def dense(matrix: Matrix) -> FloatArray:
    """`matrix` as a numpy array."""
    return np.asarray(matrix if is_dense(matrix) else matrix.toarray(), dtype=np.float64)


def scale_rows(matrix: Matrix, factors: FloatArray) -> Matrix:
    """Each row of `matrix` times its factor."""
    if is_dense(matrix):
        return matrix * factors[:, None]
    return scipy.sparse.diags_array(factors) @ matrix


def name_rows(faulty: BoolArray) -> str:
    """A phrase for the rows that a mask marks."""
    rows = np.flatnonzero(faulty)
    return f"{'row' if len(rows) == 1 else 'rows'} {listing(rows, len(rows))} (counting from 0)"
