"""Tables of counts."""

import numpy as np
import pandas as pd
import pytest
from descriptive_designs import STORED, design
from r_values import assert_matches_r

from svydesign import Design, SurveyError, SurveyWarning, subset, svytable


@pytest.mark.parametrize("name", STORED)
def test_against_r(name):
    d = design(name)
    three = svytable("~stype + awards + sch.wide", d)
    assert_matches_r("descriptive", f"{name} table", three, svytable("~stype", d, Ntotal=100))
    assert three.loc["E", ("No", "Yes")] == 0  # No award without the school-wide target.
    assert three.columns.names == ["sch.wide", "awards"]


def test_totals_and_strata_against_r(clus1, strat):
    assert_matches_r("descriptive", "table of totals", svytable("api00 ~ stype + awards", clus1))
    sizes = {"M": 300, "E": 100, "H": 200}
    for given in (sizes, pd.DataFrame(sizes.items())):
        assert_matches_r("descriptive", "table by stratum", svytable("~awards", strat, given))
    assert svytable("~stype", strat, sizes, round=True).Freq.to_dict() == sizes


def test_levels_and_missing_values():
    data = {
        "a": pd.Categorical(["z", "x", "x", None], ["z", "y", "x"]),
        "b": [10, 2, 3, 2],
        "w": [1, 2, 3, 4],
    }
    d = subset(Design("~ weights(w)", data), "b != 3")
    with pytest.warns(SurveyWarning, match="'a'.*na_rm=True"):
        table = svytable("~a + b", d)
    assert (list(table.index), list(table.columns)) == (["z", "y", "x"], [2, 10])
    assert table.to_numpy().tolist() == [[0, 1], [0, 0], [2, 0]]
    assert svytable("~a", d, Ntotal=6, na_rm=True).Freq.tolist() == [2, 0, 4]
    assert svytable("~a + b", subset(d, "w > 9")).shape == (3, 0)


def test_a_table_needs_no_variance():
    d = Design("~ strata(h) + weights(w)", {"h": [1, 1, 2], "w": 1.4})
    assert svytable("~h", d, round=True).Freq.tolist() == [3, 1]


def test_refusals(clus1):
    for formula, total, words in [
        ("~stype", -1, "positive"),
        ("~stype", {"E": 1}, "no strata"),
        ("api00 ~ stype", 100, "scales counts"),
        ("awards ~ stype", None, "numeric"),
    ]:
        with pytest.raises(SurveyError, match=words):
            svytable(formula, clus1, total)
    with pytest.raises(SurveyError, match="Too many cells"):
        svytable("~a + b", Design("~1", {"a": np.arange(2000), "b": np.arange(2000)}))
