"""Values stored from R by the scripts in tests/reference."""

import json
from functools import cache
from pathlib import Path

import numpy as np


@cache
def stored(area):
    return json.loads((Path(__file__).parent / "reference" / f"{area}.json").read_text("utf-8"))


def flat(*parts):
    """All numbers in one vector, matrices column by column as in R."""
    return np.concatenate([np.asarray(part, float).ravel(order="F") for part in parts])


def cs(result):
    return flat(result.coef, result.se)


def assert_matches_r(area, name, *parts, rtol=1e-8, atol=1e-9):
    expected = np.array(stored(area)[name], dtype=float)
    np.testing.assert_allclose(flat(*parts), expected, rtol=rtol, atol=atol)
