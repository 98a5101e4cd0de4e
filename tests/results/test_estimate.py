"""What every result offers."""

import attrs
import numpy as np
import pytest

from svydesign import Design, SurveyError, SurveyWarning, svymean, svyreg, svytotal, update


def test_the_printout_is_laid_out_like_rs(clus1):
    assert str(svymean("~api00 + stype", clus1, deff=True)).splitlines() == [
        "             mean        SE   DEff",
        "api00  644.169399 23.542241 9.3459",
        "stypeE   0.786885  0.046337 2.4011",
        "stypeH   0.076503  0.026810 1.9080",
        "stypeM   0.136612  0.029649 1.3977",
        "Variance: Linearization()",
    ]


def test_labels_stay_text_in_html():
    design = Design("~ weights(`<w>`)", {"f": ["<script>", "a&b"], "<w>": 2})
    html = svymean("~f", design)._repr_html_() + design._repr_html_()
    assert "<script>" not in html and "<w>" not in html
    assert "f&lt;script&gt;" in html and "fa&amp;b" in html


def test_a_result_cannot_be_changed(strat):
    result = svytotal("~enroll", strat)
    before = result.to_frame()
    for part in result.coef, result.se, result.vcov, result.to_frame()["estimate"]:
        part.iloc[0] = 0
    assert result.to_frame().equals(before) and result.vcov.iloc[0, 0] > 0
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        result.variance_method = "other"


def test_intervals(clus1):
    result = svymean("~api00", clus1)
    for df, quantile in [(None, 1.959963985), (result.df, 2.144786688)]:
        frame = result.to_frame(df=df)
        assert (frame.upper - frame.estimate).item() == pytest.approx(quantile * frame.se.item())
    assert list(result.confint(0.999).columns) == ["0.05 %", "99.95 %"]
    with pytest.raises(SurveyError, match=r"0\.95"):
        result.confint(95)
    with pytest.warns(SurveyWarning, match="degrees of freedom"):
        assert result.confint(df=0).isna().all(axis=None)


def test_scaled_weights_have_only_a_design_effect_with_replacement():
    design = Design("~ 1", {"y": [1, 2, 6]})
    with pytest.warns(SurveyWarning, match="deff='replace'"):
        assert svymean("~y", design).deff.isna().all()
    assert svymean("~y", design, deff="replace").deff.item() == pytest.approx(1)


def test_a_covariance_matrix_past_the_limit_is_refused_but_errors_are_not():
    result = svytotal("~factor(id)", Design("~ weights(2)", {"id": np.arange(12_000) // 2}))
    assert len(result.se) == 6000
    with pytest.raises(SurveyError, match="Too many estimates"):
        _ = result.vcov


@pytest.mark.parametrize("variance", [None, "jackknife"])
def test_predictions_keep_their_digits_when_coefficients_are_nearly_collinear(clus1, variance):
    design = update(clus1, year="2000 + meals / 10")
    raw = svyreg("api00 ~ year + I(year^2)", design, variance=variance)
    orthogonal = svyreg("api00 ~ poly(year, 2)", design, variance=variance)
    new = {"year": [2001, 2005, 2009]}
    np.testing.assert_allclose(raw.predict(new).se, orthogonal.predict(new).se, rtol=1e-8)
