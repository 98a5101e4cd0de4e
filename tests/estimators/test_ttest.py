import pickle

import numpy as np
import pytest
from r_values import assert_matches_r, cs, flat
from reference.models import DESIGNS, design_named
from scipy import stats

from svydesign import Design, SurveyError, SurveyWarning, subset, svyreg, svyttest


def figures(test):
    return flat(test.statistic, test.df, test.p_value, test.estimate.coef)


@pytest.mark.parametrize("name", DESIGNS)
def test_matches_r(name):
    one = svyttest("I(api00 - api99) ~ 0", design_named(name))
    assert_matches_r("models", f"{name} ttest one", figures(one), atol=0)
    two = pickle.loads(pickle.dumps(svyttest("api00 ~ comp.imp", design_named(name))))
    assert_matches_r("models", f"{name} ttest two", figures(two), two.confint())


def test_missing_values_as_in_r(strat):
    tests = svyttest("acs.k3 ~ 1", strat, na_rm=True), svyttest("acs.k3 ~ comp.imp", strat)
    assert_matches_r("models", "ttest missing", *map(figures, tests))
    with pytest.warns(SurveyWarning, match="acs.k3"):
        assert np.isnan(svyttest("acs.k3 ~ 0", strat).p_value)


def test_a_simple_random_sample_gives_students_statistic():
    y = [2.0, -1, 4, 3, 0.5]
    test = svyttest("y ~ 0", Design("~1", {"y": y}))
    assert test.statistic == pytest.approx(stats.ttest_1samp(y, 0).statistic)


@pytest.mark.parametrize("variance", ["hajek", "hartley-rao", "jackknife"])
@pytest.mark.parametrize("group", ["I(Bush > Kerry)", "I(1 + (Bush > Kerry))"])
def test_two_samples_give_the_slope_of_a_regression(election, group, variance):
    test = svyttest(f"log(votes) ~ {group}", election, variance=variance)
    fit = svyreg(f"log(votes) ~ {group}", election, variance=variance)
    np.testing.assert_allclose([*cs(test.estimate), test.df], [*cs(fit)[[1, 3]], fit.df])


@pytest.mark.parametrize("condition", ["ell < 0", "awards == 'Yes'"])
def test_a_domain_without_both_groups_is_nan(strat, condition):
    with pytest.warns(SurveyWarning, match="fewer than two groups"):
        assert np.isnan(svyttest("api00 ~ awards", subset(strat, condition)).p_value)


@pytest.mark.parametrize("right", ["0", "awards"])
def test_a_constant_outcome_is_nan(strat, right):
    with pytest.warns(SurveyWarning, match="constant"):
        assert np.isnan(svyttest(f"I(0.1 + 0 * ell) ~ {right}", strat).p_value)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("api00 ~ stype", "compares two"),
        ("api00 ~ awards + both", "one grouping variable"),
        ("~ api00", "no response"),
        ("stype ~ 0", "numeric"),
        ("stype ~ awards", "numeric"),
        ("log(ell) ~ awards", "infinite"),
    ],
)
def test_bad_formulas_are_refused(strat, formula, message):
    with pytest.raises(SurveyError, match=message):
        svyttest(formula, strat)
