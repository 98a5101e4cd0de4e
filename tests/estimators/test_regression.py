import pickle

import numpy as np
import pandas as pd
import pytest
from r_values import assert_matches_r, cs
from reference.models import DESIGNS, design_named

from svydesign import (
    Design,
    SurveyError,
    SurveyWarning,
    calibrate,
    datasets,
    subset,
    svyglm,
    svymean,
    svyratio,
    svyreg,
    svytotal,
    update,
    weights,
)

TOTALS = {"(Intercept)": 6194, "enroll": 3811472}


@pytest.mark.parametrize("name", DESIGNS)
def test_matches_r(name):
    fit = svyreg("api00 ~ ell + meals + stype", design_named(name))
    assert_matches_r("models", f"{name} linear", cs(fit), fit.confint(), fit.p_values, fit.df)


def test_intercept_alone_is_the_mean(clus2):
    fit, mean = svyreg("api00 ~ 1", clus2), svymean("~api00", clus2, deff="replace")
    np.testing.assert_allclose([*cs(fit), *fit.deff], [*cs(mean), *mean.deff])


def test_missing_values_form_a_domain(strat):
    fit = svyreg("api00 ~ acs.k3", strat)
    assert_matches_r("models", "missing", cs(fit), fit.df, fit.deviance)
    complete = datasets.load("apistrat").dropna(subset="acs.k3")
    assert fit.fitted().index.equals(complete.index)
    np.testing.assert_allclose(fit.fitted() + fit.residuals("response"), complete["api00"])
    np.testing.assert_allclose(fit.predict().coef, fit.fitted())
    assert fit.dispersion == pytest.approx(
        svyreg("api00 ~ acs.k3", strat, subset="!is.na(acs.k3)").dispersion
    )


def test_subset_argument_is_a_domain(clus1):
    np.testing.assert_array_equal(
        cs(svyreg("api00 ~ ell", clus1, subset="meals > 30")),
        cs(svyreg("api00 ~ ell", subset(clus1, "meals > 30"))),
    )


def test_aliased_column_is_reported(strat):
    with pytest.warns(SurveyWarning, match=r"I\(2 \* ell\)"):
        fit = svyreg("api00 ~ ell + I(2 * ell) + meals", strat)
    assert_matches_r("models", "aliased", cs(fit))
    assert "singularities: I(2 * ell)" in fit.summary()
    with pytest.warns(SurveyWarning, match="aliased"):
        fit.predict({"ell": [1], "meals": [2]})


def test_offset_enters_the_fit_its_predictions_and_its_total(strat):
    fit = svyreg("api00 ~ ell + offset(api99)", strat)
    assert_matches_r("models", "linear offset", cs(fit))
    assert fit.predict({"ell": [0], "api99": [500]}).coef.item() == pytest.approx(
        fit.coef.iloc[0] + 500
    )
    total = fit.total({"(Intercept)": 10, "ell": 20, "offset(api99)": 5000})
    assert total.coef.item() == pytest.approx(fit.coef @ [10, 20] + 5000)


def test_total_matches_r_and_calibration(strat):
    total = svyreg("api.stu ~ enroll", strat).total(TOTALS)
    assert_matches_r("models", "total", cs(total))
    calibrated = svytotal("~api.stu", calibrate(strat, "~enroll", TOTALS))
    np.testing.assert_allclose(cs(total), cs(calibrated))


def test_total_without_g_weights_has_the_error_of_the_residuals(strat):
    fit = svyreg("api.stu ~ enroll", strat)
    residuals = svytotal("~e", update(strat, e=fit.residuals("response")))
    plain = fit.total(TOTALS, g_weights=False)
    np.testing.assert_allclose(cs(plain), [fit.total(TOTALS).coef.item(), residuals.se.item()])


def test_total_through_the_origin_is_sound_only_as_a_ratio(strat):
    with pytest.warns(SurveyWarning, match="biased"):
        svyreg("api.stu ~ enroll - 1", strat).total({"enroll": 3811472})
    fit = svyglm("api.stu ~ enroll - 1", strat, family="quasi(variance='mu')")
    ratio = svyratio("~api.stu", "~enroll", strat).predict(total=3811472)
    np.testing.assert_allclose(cs(fit.total({"enroll": 3811472})), cs(ratio))


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_year_and_its_square_lose_no_accuracy(strat, family):
    design = update(strat, t="ell %% 10", year="2015 + t")
    raw = svyglm("api00 ~ year + I(year^2)", design, family=family)
    centred = svyglm("api00 ~ t + I(t^2)", design, family=family)
    np.testing.assert_allclose(cs(raw)[[2, 5]], cs(centred)[[2, 5]], rtol=1e-7)
    np.testing.assert_allclose(raw.fitted(), centred.fitted(), rtol=1e-9)
    assert raw.null_deviance == pytest.approx(centred.null_deviance)


def test_a_response_far_from_zero_loses_no_accuracy(strat):
    far, near = svyreg("I(api00 + 1e10) ~ ell", strat), svyreg("api00 ~ ell", strat)
    np.testing.assert_allclose(cs(far)[1:], cs(near)[1:], rtol=1e-7)


@pytest.mark.filterwarnings("ignore:.*negative")
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_negative_weights_keep_their_sign(clus1, family):
    design = calibrate(clus1, "~api99", [6194, 6194 * 680])
    assert weights(design).min() < 0
    fit = svyglm("api00 ~ ell", design, family=family)
    balance = svytotal("~e + I(e * ell)", update(design, e=fit.residuals("response")))
    np.testing.assert_allclose(balance.coef / balance.se, 0, atol=1e-7)


def test_no_degrees_of_freedom_gives_nan_unless_the_user_sets_them():
    data = {"psu": [1, 1, 2, 2, 2], "y": [1, 3, 2, 7, 4], "x": [1, 2, 3, 5, 5]}
    fit = svyreg("y ~ x", Design("~ cluster(psu) + weights(1)", data))
    with pytest.warns(SurveyWarning, match="0 degrees of freedom"):
        assert fit.p_values.isna().all()
    assert "NaN" not in fit.summary(df_resid=np.inf)


def test_fit_pickles(strat):
    fit = svyreg("api00 ~ poly(ell, 2) + stype", strat)
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.summary() == fit.summary()
    pd.testing.assert_frame_equal(copy.predict().to_frame(), fit.predict().to_frame())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ ell", "no response"),
        ("api00 ~ 0", "nothing to estimate"),
        ("stype ~ ell", "must be numeric"),
        ("api00 ~ log(ell)", "infinite"),
        ("cbind(api00, api99) ~ ell", "several columns"),
    ],
)
def test_bad_models_are_refused(strat, formula, message):
    with pytest.raises(SurveyError, match=message):
        svyreg(formula, strat)
