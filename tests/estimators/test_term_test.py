import math

import numpy as np
import pytest
from r_values import assert_matches_r
from reference.models import DESIGNS, design_named

from svydesign import SurveyError, SurveyWarning, regTermTest, svyglm, svymean, svyreg, update


@pytest.fixture(scope="module")
def crossed(strat):
    return svyreg("api00 ~ ell * stype + meals", strat)


@pytest.mark.parametrize("name", DESIGNS)
def test_matches_r(name):
    design = design_named(name)
    logistic = svyglm("sch.wide ~ ell + meals + mobility", design, family="binomial")
    linear = svyreg("api00 ~ ell + meals + stype", design)
    wald = regTermTest(logistic, "~ell + meals")
    assert_matches_r("models", f"{name} Wald", wald.statistic, wald.df, wald.p_value, rtol=1e-6)
    for method in ("LRT", "WorkingWald"):
        t = regTermTest(logistic, ["ell", "meals"], method=method)
        u = regTermTest(linear, "stype", None, math.inf, method, "satterthwaite")
        case = f"{name} {method}"
        # R finds its saddlepoint to about four figures.
        assert_matches_r("models", case, t.statistic, t.p_value, u.statistic, u.p_value, rtol=1e-4)


def test_interactions_match_in_any_order(crossed):
    p_values = [regTermTest(crossed, terms).p_value for terms in ("~stype:ell", "~ell * stype")]
    assert_matches_r("models", "interaction", p_values, atol=0)


def test_infinite_df_gives_chi_squared(crossed):
    test = regTermTest(crossed, "~stype", df=math.inf)
    assert_matches_r("models", "chi-squared", test.statistic, test.df, test.p_value, atol=0)


@pytest.mark.parametrize("null", [[-100, -50], {"stypeM": -50, "stypeH": -100}])
def test_other_null_values(crossed, null):
    test = regTermTest(crossed, "~stype", null, df=20)
    assert_matches_r("models", "null", test.statistic, test.p_value)


@pytest.mark.parametrize("method", ["Wald", "LRT", "WorkingWald"])
def test_one_linear_coefficient_gives_its_t_test(crossed, method):
    exact = {} if method == "Wald" else {"lrt_approximation": "integration"}
    test = regTermTest(crossed, "~ell", null=-1, method=method, **exact)
    assert test.statistic == pytest.approx(((crossed.coef["ell"] + 1) / crossed.se["ell"]) ** 2)
    zero = regTermTest(crossed, "~ell", method=method, **exact)
    assert zero.p_value == pytest.approx(crossed.p_values["ell"])


def test_all_coefficients_can_be_held(strat):
    fit = svyglm("sch.wide ~ 0 + stype", strat, family="binomial")
    test = regTermTest(fit, "~stype", null=fit.coef, method="LRT")
    assert (test.statistic, test.p_value) == pytest.approx((0, 1), abs=1e-9)


@pytest.mark.parametrize("method", ["Wald", "LRT", "WorkingWald"])
def test_ill_conditioned_columns_give_the_same_test(strat, method):
    design = update(strat, t="ell %% 10", year="2015 + t")
    raw, centred = (
        regTermTest(
            svyglm(f"awards ~ {x} + I({x}^2)", design, family="binomial"),
            f"~{x} + I({x}^2)",
            method=method,
        )
        for x in ("year", "t")
    )
    assert raw.p_value == pytest.approx(centred.p_value, rel=1e-6)


def test_aliased_columns_are_not_counted(strat):
    with pytest.warns(SurveyWarning, match="leaves out"):
        fit = svyreg("api00 ~ I(stype == 'H') + stype + ell + I(2 * ell)", strat)
    assert regTermTest(fit, "~stype").df == (1, fit.df)
    with pytest.raises(SurveyError, match="aliased"):
        regTermTest(fit, "~I(2 * ell)")


def test_more_coefficients_than_units_give_nan(clus1):
    fit = svyreg("api00 ~ factor(snum %% 20)", clus1)
    with pytest.warns(SurveyWarning, match="not positive definite"):
        assert np.isnan(regTermTest(fit, "~factor(snum %% 20)", df=14).p_value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("~stpe",), "Did you mean 'stype'"),
        (("~1",), "no term"),
        (("~stype", [0]), "null needs 2"),
        (("~stype", None, "14"), "df must"),
        (("~stype", None, None, "score"), "method"),
        (("~stype", None, None, "Wald", "saddlepoint"), "lrt_approximation"),
    ],
)
def test_bad_arguments_are_refused(crossed, arguments, message):
    with pytest.raises(SurveyError, match=message):
        regTermTest(crossed, *arguments)


def test_only_models_are_taken(strat):
    with pytest.raises(SurveyError, match="svyglm"):
        regTermTest(svymean("~ell", strat), "~ell")
