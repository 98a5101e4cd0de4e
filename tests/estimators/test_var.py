"""Population variances."""

import numpy as np
import pytest
from descriptive_designs import STORED, design
from numpy.testing import assert_allclose
from r_values import assert_matches_r, cs

from svydesign import Design, SurveyError, SurveyWarning, subset, svyvar


@pytest.mark.parametrize("name", STORED)
def test_against_r(name):
    result = svyvar("~api00 + ell", design(name))
    assert_matches_r("descriptive", f"{name} var", result.coef, result.vcov)
    assert list(result.coef.index) == ["api00", "ell:api00", "api00:ell", "ell"]


def test_equal_weights_give_the_sample_covariance(clus1):
    expected = clus1.to_frame()[["api00", "ell", "meals"]].cov()
    assert_allclose(svyvar("~api00 + ell + meals", clus1).as_matrix(), expected)


def test_a_distant_origin_costs_no_digits(clus2):
    assert_allclose(cs(svyvar("~I(api00 + 1e12)", clus2)), cs(svyvar("~api00", clus2)))


def test_missing_values_form_a_domain(clus1):
    complete = svyvar("~avg.ed", subset(clus1, "!is.na(avg.ed)"))
    assert_allclose(cs(svyvar("~avg.ed", clus1, na_rm=True)), cs(complete))
    with pytest.warns(SurveyWarning, match="avg.ed"):
        assert svyvar("~api00 + avg.ed", clus1).coef.isna().tolist() == [0, 1, 1, 1]


def test_constants_small_domains_and_factors(clus1):
    d = Design("~ weights(w)", {"y": [0.1] * 3, "w": [1, 2, 4]})
    assert cs(svyvar("~y", d)).tolist() == [0, 0]
    for condition in ("w == 1", "w == 0"):
        assert np.isnan(cs(svyvar("~y", subset(d, condition)))).all()
    with pytest.raises(SurveyError, match="stype is text or a factor"):
        svyvar("~api00 + stype", clus1)
