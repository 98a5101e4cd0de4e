"""The order of a frame at selection."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import IntArray, first_member, renumber


def sort_keys(stratum: IntArray, keys: Sequence[IntArray], serpentine: bool) -> IntArray:
    """A number per unit that sorts by stratum, then by each key; ties share their number.

    In serpentine order (Williams and Chromy 1980) each key runs up in the first group of the
    keys before it, down in the second, and so on, starting anew in each stratum.
    """
    strata = int(stratum.max()) + 1
    group, distinct = renumber(stratum, strata)
    for key in keys:
        span = int(key.max()) + 1
        if serpentine:
            group_stratum = stratum[first_member(group, len(distinct))]
            place = group - first_member(group_stratum, strata)[stratum]
            key = np.where(place % 2 == 1, span - 1 - key, key)
        group, distinct = renumber(group * span + key, len(distinct) * span)
    return group
