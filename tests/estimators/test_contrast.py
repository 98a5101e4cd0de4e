import pickle

import numpy as np
import pandas as pd
import pytest
from r_values import assert_matches_r, cs
from reference.models import DESIGNS, design_named

from svydesign import (
    SurveyError,
    SurveyWarning,
    svyby,
    svycontrast,
    svyglm,
    svymean,
    svyratio,
    svyreg,
    svytotal,
    svyttest,
)
from svydesign._estimators.derivatives import _functions


@pytest.fixture(scope="module")
def totals(clus1):
    return svytotal("~api00 + enroll + api99", clus1)


@pytest.mark.parametrize("name", DESIGNS)
def test_delta_method_matches_r(name):
    fit = svyglm("sch.wide ~ ell + meals + mobility", design_named(name), family="binomial")
    result = svycontrast(fit, {"a": "exp(10 * ell)", "b": "ell / meals"})
    assert_matches_r("models", f"{name} contrast", cs(result), rtol=1e-6)


@pytest.mark.parametrize(
    "contrasts",
    [
        {"avg": [0.5, 0, 0.5], "diff": {"api99": -1, "api00": 1}},
        ["(api00 + api99) / 2", "-api99 + api00"],
        np.array([[0.5, 0, 0.5], [1, 0, -1]]),
        pd.DataFrame({"api99": [0.5, -1], "api00": [0.5, 1]}),
    ],
)
def test_linear_contrasts_match_r(totals, contrasts):
    result = pickle.loads(pickle.dumps(svycontrast(totals, contrasts)))
    assert_matches_r("models", "linear contrasts", result.coef, result.vcov)


@pytest.mark.parametrize(
    "contrast", [[1, 0, -1], {"api00": 1, "api99": -1}, pd.Series({"api99": -1, "api00": 1})]
)
def test_one_contrast_needs_no_name(totals, clus1, contrast):
    result = svycontrast(totals, contrast)
    np.testing.assert_allclose(cs(result), cs(svytotal("~I(api00 - api99)", clus1)))
    assert list(result.coef.index) == ["contrast"]


def test_labels_in_backticks(clus1):
    moments = svymean("~I(api00^3) + I(api00^2) + api00", clus1)
    skew = "(`I(api00^3)` - 3 * `I(api00^2)` * api00 + 2 * api00^3) / (`I(api00^2)` - api00^2)^1.5"
    assert_matches_r("models", "skewness", cs(svycontrast(moments, skew)), rtol=1e-7)


def test_a_label_needs_no_backticks_unless_it_is_ambiguous(strat):
    fit = svyreg("api00 ~ ell", strat)
    result = svycontrast(fit, "(Intercept) + 10 * ell")
    np.testing.assert_allclose(cs(result), cs(fit.predict({"ell": [10]})))
    means = svymean("~api00 + log(api00)", strat)
    both = svycontrast(means, ["log(api00)", "`log(api00)`"]).coef
    np.testing.assert_allclose(both, [np.log(means.coef.iloc[0]), means.coef.iloc[1]])


def test_a_quotient_of_totals_is_the_ratio(totals, clus1):
    ratio = cs(svyratio("~api00", "~api99", clus1))
    for text in ("api00 / api99", "quote(api00 * api99^-1)", "2^(log(api00, 2) - log2(api99))"):
        np.testing.assert_allclose(cs(svycontrast(totals, text)), ratio)


@pytest.mark.parametrize("name", _functions())
def test_each_derivative_is_right(name):
    function, derivative = _functions()[name]
    assert derivative(0.3) == pytest.approx((function(0.3 + 1e-6) - function(0.3 - 1e-6)) / 2e-6)


def test_a_negative_number_can_be_squared(totals):
    plain, square = (svycontrast(totals, f"(api99 - api00){end}") for end in ("", "^2"))
    assert square.se.item() == pytest.approx(-2 * plain.coef.item() * plain.se.item())


def test_add_keeps_the_estimates_for_further_contrasts(totals):
    more = svycontrast(totals, {"both": "api00 + api99"}, add=True)
    np.testing.assert_allclose(more.vcov.iloc[:3, :3], totals.vcov)
    np.testing.assert_allclose(
        cs(svycontrast(more, "api00 / both")), cs(svycontrast(totals, "api00 / (api00 + api99)"))
    )


def test_a_difference_between_domains_is_that_of_the_t_test(clus1):
    result = svycontrast(svyby("~api00", "~comp.imp", clus1, svymean), [-1, 1])
    np.testing.assert_allclose(cs(result), cs(svyttest("api00 ~ comp.imp", clus1).estimate))


def test_an_undefined_estimate_spoils_only_its_own_contrasts(strat):
    with pytest.warns(SurveyWarning, match="Missing"):
        means = svymean("~api00 + acs.k3", strat)
    result = svycontrast(means, [[2, 0], [1, 1], "api00 / acs.k3"])
    assert result.se.isna().tolist() == result.coef.isna().tolist() == [False, True, True]


@pytest.mark.parametrize("text", ["sqrt(api00 - api00)", "log(-api00)", "api00 / 0"])
def test_no_derivative_gives_nan_and_a_warning(totals, text):
    with pytest.warns(SurveyWarning, match="'bad' has no finite"):
        result = svycontrast(totals, {"bad": text, "good": "api00"})
    assert result.se.isna().tolist() == [True, False]
    assert result.vcov.loc["good", "good"] == pytest.approx(totals.vcov.iloc[0, 0])


@pytest.mark.parametrize(
    ("contrasts", "message"),
    [
        ([1, -1], "2 numbers for 3"),
        ({"api0": 1}, "Did you mean 'api00'"),
        ("api00 / api9", "Did you mean 'api99'"),
        ("api00 > 1", "no derivative"),
        ("round(api00)", "no known derivative"),
        ("exp(api00, 2)", "one argument"),
        ([1, np.nan, 0], "not a number"),
        ({}, "contrasts must"),
        (None, "contrasts must"),
    ],
)
def test_bad_contrasts_are_refused(totals, contrasts, message):
    with pytest.raises(SurveyError, match=message):
        svycontrast(totals, contrasts)
