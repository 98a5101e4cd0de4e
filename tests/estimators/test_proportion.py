import math
import pickle

import numpy as np
import pytest
from r_values import assert_matches_r, cs
from reference.models import DESIGNS, design_named
from scipy import stats

from svydesign import (
    Design,
    Hajek,
    SurveyError,
    SurveyWarning,
    subset,
    svyby,
    svyciprop,
    svymean,
)
from svydesign._results.proportion import METHODS


def limits(result, **arguments):
    return result.confint(**arguments).to_numpy().ravel()


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("method", ["logit", "xlogit", "beta", "asin", "mean"])
def test_matches_r(name, method):
    result = svyciprop("~I(emer == 0)", design_named(name), method, level=0.9)
    assert_matches_r("models", f"{name} ciprop {method}", cs(result), result.confint(), rtol=1e-6)


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "jackknife"])
def test_likelihood_is_near_what_r_interpolates(name):
    result = svyciprop("~I(emer == 0)", design_named(name), "li", level=0.9)
    assert_matches_r("models", f"{name} ciprop likelihood", cs(result), limits(result), rtol=1e-3)


def test_likelihood_and_wilson_limits_solve_their_equations(clus1):
    t = stats.t.ppf(0.975, 14)
    p, se = cs(svymean("~as.numeric(ell == 0)", clus1))
    size = p * (1 - p) / se**2
    q = limits(svyciprop("~I(ell == 0)", clus1, "wilson"))
    np.testing.assert_allclose((p - q) / np.sqrt(q * (1 - q) / size), [t, -t])
    q = limits(svyciprop("~I(ell == 0)", clus1, "likelihood"))
    deviance = 2 * size * (p * np.log(p / q) + (1 - p) * np.log((1 - p) / (1 - q)))
    np.testing.assert_allclose(deviance, t**2 * 183 / 182)


@pytest.mark.parametrize("method", METHODS)
def test_the_complement_has_the_mirrored_interval(clus2, method):
    yes, no = (svyciprop(f"~I(sch.wide == '{x}')", clus2, method) for x in ("Yes", "No"))
    np.testing.assert_allclose(limits(yes), 1 - limits(no)[::-1])


@pytest.mark.parametrize("method", ["logit", "xlogit", "likelihood", "asin", "mean"])
def test_at_zero_and_one_the_interval_is_clopper_and_pearsons(method):
    design = Design("~ weights(w)", {"y": [0] * 30, "w": np.linspace(1.1, 7.3, 30)})
    reach = 1 - 0.025 ** (1 / 30)
    with pytest.warns(SurveyWarning, match="exactly 0"):
        np.testing.assert_allclose(limits(svyciprop("~y", design, method)), [0, reach])
    with pytest.warns(SurveyWarning, match="exactly 1"):
        np.testing.assert_allclose(limits(svyciprop("~I(1 - y)", design, method)), [1 - reach, 1])


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("method", ["beta", "wilson"])
def test_beta_and_wilson_are_sound_at_the_edges(name, method):
    none, every = (svyciprop(f"~I(ell {x} 0)", design_named(name), method) for x in ("<", ">="))
    assert [*cs(none), *cs(every), limits(none)[0], limits(every)[1]] == [0, 0, 1, 0, 0, 1]
    assert 0.01 < limits(none)[1] == pytest.approx(1 - limits(every)[0])


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_domain_is_nan_and_a_census_is_exact(strat, method):
    empty = svyciprop("~awards", subset(strat, "ell < 0"), method).to_frame()
    assert empty[["estimate", "se", "lower", "upper"]].isna().all(axis=None)
    census = Design("~ fpc(N)", {"y": [0, 1, 1, 1], "N": 4})
    np.testing.assert_allclose(limits(svyciprop("~y", census, method)), 0.75)


def test_a_replicate_without_any_case_falls_back_on_xlogit():
    design = design_named("jackknife")
    logit, xlogit = (svyciprop("~I(dnum == 637)", design, m) for m in ("logit", "xlogit"))
    np.testing.assert_allclose(limits(logit), limits(xlogit))


def test_an_arcsine_limit_past_the_edge_is_reported_and_holds_the_estimate(clus1):
    result = svyciprop("~I(ell == 0)", clus1, "asin")
    with pytest.warns(SurveyWarning, match="arcsine"):
        assert limits(result, level=0.9999)[0] == 0


def test_level_and_df_can_be_changed_later(clus1):
    result = pickle.loads(pickle.dumps(svyciprop("~sch.wide", clus1, level=0.8, df=5)))
    assert list(result.confint().columns) == ["10 %", "90 %"]
    assert result.to_frame()[["lower", "upper"]].to_numpy().ravel().tolist() == [*limits(result)]
    assert_matches_r("models", "ciprop normal", limits(result, level=0.95, df=math.inf), rtol=1e-6)


def test_missing_values_as_in_r(strat):
    formula = "~I(acs.k3 > 19)"
    both = svyciprop(formula, strat), svyciprop(formula, strat, "beta", na_rm=True)
    assert_matches_r("models", "ciprop missing", *map(limits, both), rtol=1e-6)
    for arguments in ({"method": "beta"}, {"na_rm": False}):
        with pytest.warns(SurveyWarning, match="acs.k3"):
            assert np.isnan(limits(svyciprop(formula, strat, **arguments))).all()


def test_variance_method_is_used(election):
    result = svyciprop("~I(Bush > Kerry)", election, variance=Hajek())
    mean = svymean("~as.numeric(Bush > Kerry)", election, variance=Hajek())
    np.testing.assert_allclose(cs(result), cs(mean))


def test_each_domain_keeps_its_own_interval(clus1):
    table = svyby("~awards", "~stype", clus1, svyciprop, method="beta", level=0.9).confint()
    alone = svyciprop("~awards", subset(clus1, "stype == 'H'"), "beta", 0.9)
    np.testing.assert_allclose(table.iloc[1], limits(alone))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formula": "~stype"}, "needs two"),
        ({"formula": "~ell"}, "from 0 to 1"),
        ({"formula": "~awards + both"}, "one variable"),
        ({"formula": "~awards", "method": "l"}, "method"),
        ({"formula": "~awards", "level": 95}, "level"),
        ({"formula": "~awards", "df": "many"}, "df"),
    ],
)
def test_bad_arguments_are_refused(strat, arguments, message):
    with pytest.raises(SurveyError, match=message):
        svyciprop(design=strat, **arguments)
