"""Missing values, empty domains, precision, and the ratio estimator of a total."""

import numpy as np
import pandas as pd
import pytest
from r_values import cs

from svydesign import (
    Design,
    SurveyError,
    SurveyWarning,
    datasets,
    subset,
    svymean,
    svyratio,
    svytotal,
)

DATA = pd.DataFrame({"y": [1, 2, 3, 6], "m": [1, None, 5, 7], "f": ["a", "b", None, "a"], "w": 10})
DESIGN = Design("~ weights(w)", DATA)


def test_a_missing_value_spoils_only_its_own_estimates():
    with pytest.warns(SurveyWarning, match="'m', 'f'.*na_rm"):
        result = svymean("~y + m + f", DESIGN)
    assert result.coef.isna().tolist() == result.se.isna().tolist() == [False, True, True, True]
    assert result.se["y"] == pytest.approx(svymean("~y", DESIGN).se.item())
    assert result.vcov.notna().to_numpy().sum() == 1


def test_na_rm_drops_whole_rows_as_a_domain():
    expected = svytotal("~y + m", subset(DESIGN, "!is.na(m)"))
    result = svytotal("~y + m", DESIGN, na_rm=True)
    pd.testing.assert_frame_equal(result.to_frame(), expected.to_frame())
    assert result.se["y"] == pytest.approx(20 * np.std([1, 0, 3, 6], ddof=1))


def test_an_empty_domain_has_total_zero_and_no_mean():
    empty = subset(DESIGN, "y > 9")
    assert cs(svytotal("~y + f", empty)).tolist() == [0] * 6
    assert np.isnan(cs(svymean("~y + f + factor(y)", empty))).all()
    assert np.isnan(cs(svyratio("~y", "~w", empty))).all()


def test_a_zero_denominator_is_reported():
    with pytest.warns(SurveyWarning, match="adds up to 0"):
        assert np.isnan(cs(svyratio("~y", "~I(y - 3)", DESIGN))).all()


def test_values_far_from_zero_lose_no_precision(clus2):
    plain, shifted = svymean("~api00", clus2), svymean("~I(api00 + 1e13)", clus2)
    assert shifted.se.item() == pytest.approx(plain.se.item(), rel=1e-12)
    assert cs(svymean("~I(0 * api00 + 0.1)", clus2)).tolist() == [0.1, 0]


def test_narrow_integers_do_not_overflow():
    design = Design("~ weights(y)", {"y": np.array([100, -100, 120], dtype="int8")[::2]})
    assert svytotal("~I(y * y)", design).coef.item() == 100**3 + 120**3


def test_arguments_out_of_place_are_refused():
    with pytest.raises(SurveyError, match="na_rm must be True or False"):
        svymean("~y", DESIGN, "hajek")
    with pytest.raises(SurveyError, match="order of the arguments"):
        svymean("~y", DATA)


def test_the_ratio_estimator_of_statistics_netherlands():
    ratio = svyratio("~gps", "~residents", Design("~ fpc(N)", datasets.load("towns8")))
    assert cs(ratio.predict(total=2100, g_weights=False)).round(2).tolist() == [1047.21, 54.08]
    assert ratio.predict({"residents": 2100}).se.item() == pytest.approx(2100 * ratio.se.item())


def test_separate_ratios_add_up_over_strata(strat):
    totals = {"M": 920298, "E": 1877350, "H": 1013824}
    ratios = svyratio("~api.stu", "~enroll", strat, separate=True)
    assert ratios.coef.index[0] == "E:api.stu/enroll"
    parts = np.array(
        [
            cs(svyratio("~api.stu", "~enroll", subset(strat, f"stype == '{h}'")).predict(total))
            for h, total in totals.items()
        ]
    )
    prediction = ratios.predict(total=totals)
    np.testing.assert_allclose(cs(prediction), [parts[:, 0].sum(), np.linalg.norm(parts[:, 1])])
    assert prediction.to_frame().n.item() == 200
    with pytest.raises(SurveyError, match="lacks 'H'"):
        ratios.predict(total={"M": 1, "E": 1})
    with pytest.raises(SurveyError, match="strata"):
        svyratio("~y", "~w", DESIGN, separate=True)


def test_each_denominator_has_its_own_total():
    ratios = svyratio("~y + I(2 * y)", "~w + I(y + 1)", DESIGN)
    np.testing.assert_allclose(ratios.predict({"I(y + 1)": 4, "w": 100}).coef, [30, 60, 3, 6])
