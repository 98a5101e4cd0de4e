"""subset, update, join and degf."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from r_values import cs

from svydesign import Design, SurveyError, SurveyWarning, degf, subset, svytotal, update, weights

DATA = pd.DataFrame(
    {"y": [1, 2, 3, 6], "m": [1, None, 5, 7], "h": list("aabb"), "id": [4, 3, 2, 1], "w": 10.0},
    index=[10, 11, 12, 13],
)
DESIGN = Design("~ strata(h) + weights(w)", DATA)


@pytest.mark.parametrize(
    "condition",
    [
        "m != 5",
        "~ !(m == 5)",
        [True, None, False, True],
        np.array([True, False, False, True]),
        pd.Series([True, False, False, True]),
        pd.Series([False, True, True, False], index=[12, 13, 10, 11]),
        pl.Series([True, None, False, True]),
        lambda data: data.y.isin([1, 6]),
    ],
)
def test_a_subset_keeps_the_whole_design(condition):
    part = subset(DESIGN, condition)
    assert weights(part).tolist() == [10, 0, 0, 10]
    np.testing.assert_allclose(cs(svytotal("~y", part)), [70, np.hypot(10, 60)])
    assert len(part.to_frame()) == 4


def test_subsets_nest_and_lower_the_degrees_of_freedom():
    assert [degf(DESIGN), degf(subset(DESIGN, "y > 1"))] == [2, 1]
    assert weights(subset(subset(DESIGN, "y > 1"), "y < 6")).tolist() == [0, 10, 10, 0]


@pytest.mark.parametrize(
    ("condition", "words"), [("y", "true or false"), ([0, 1, 2, 3], "true"), ([True], "4 rows")]
)
def test_bad_condition(condition, words):
    with pytest.raises(SurveyError, match=words):
        subset(DESIGN, condition)


def test_update():
    design = update(
        DESIGN,
        twice="2 * y",
        big="twice > m",
        band="cut(y, c(0, 2, 9))",
        h="relevel(factor(h), 'b')",
        listed=[4, 3, 2, 1],
        design=lambda data: data.twice + 1,
    )
    frame = design.to_frame()
    assert frame.big.tolist() == [True, pd.NA, True, True]
    assert frame.design.tolist() == [3, 5, 7, 13] and frame.listed.tolist() == [4, 3, 2, 1]
    assert svytotal("~band + h", design).coef.index.tolist() == [
        "band(0,2]",
        "band(2,9]",
        "hb",
        "ha",
    ]
    assert "twice" not in DESIGN.to_frame()


def test_update_says_that_it_leaves_the_weights():
    with pytest.warns(SurveyWarning, match="'w' is in the design formula"):
        assert weights(update(DESIGN, w="w / 2")).tolist() == [10] * 4


def test_join_keeps_the_rows():
    results = pl.DataFrame({"id": [1.0, 4.0, 2.0], "h": list("bab"), "code": [2**60 + 1, 5, 6]})
    frame = DESIGN.join(results, on=["h", "id"]).to_frame()
    assert frame.code.tolist() == [5, pd.NA, 6, 2**60 + 1]
    pd.testing.assert_frame_equal(frame[DATA.columns], DATA)


def test_join_reports_what_it_cannot_attach():
    with pytest.raises(SurveyError, match=r"several rows for \(id = 1\)"):
        DESIGN.join({"id": [1, 1], "z": [1, 2]}, on="id")
    with pytest.raises(SurveyError, match="Both tables have 'y'"):
        DESIGN.join({"id": [1], "y": [1]}, on="id")
    with pytest.warns(SurveyWarning, match="id = 9"):
        DESIGN.join({"id": [1, 9], "z": [1, 2]}, on="id")
