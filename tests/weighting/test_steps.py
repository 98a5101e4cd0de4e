"""What each weighting step promises, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize

from svydesign import (
    Design,
    Hajek,
    HartleyRao,
    SurveyError,
    SurveyWarning,
    as_svrepdesign,
    calibrate,
    datasets,
    postStratify,
    rake,
    subset,
    svymean,
    svystandardize,
    svytotal,
    trimWeights,
    update,
    weights,
)

TOTALS = {"(Intercept)": 6194, "stypeH": 755, "stypeM": 1018, "api99": 3914069}
TYPES = {"E": 4421, "H": 755, "M": 1018}
WIDE = {"No": 1072, "Yes": 5122}


@pytest.mark.parametrize(
    "population",
    [
        {"M": 1018, "E": 4421, "H": 755},
        pd.Series(TYPES),
        pd.DataFrame({"stype": ["H", "M", "E"], "Freq": [755, 1018, 4421]}),
        {"stype": ["H", "M", "E"], "Freq": [755, 1018, 4421]},
    ],
)
def test_post_strata_are_matched_by_label(clus1, population):
    counts = svytotal("~stype", postStratify(clus1, "~stype", population))
    np.testing.assert_allclose(counts.coef, [4421, 755, 1018])
    np.testing.assert_allclose(counts.se, 0, atol=1e-8)


@pytest.mark.parametrize(
    ("strata", "population", "message"),
    [
        ("~stype", {"E": 1, "H": 1}, "stype = M"),
        ("~stype", TYPES | {"X": 5}, "partial=True"),
        ("~stype", TYPES | {"H": -1}, "negative"),
        ("~stype", {"stype": list("EEHM"), "Freq": [1, 1, 1, 1]}, "more than once"),
        ("~stype + awards", TYPES, "2 parts"),
        ("~acs.k3", {20: 1}, "acs.k3 is missing"),
    ],
)
def test_post_stratification_refuses(clus1, strata, population, message):
    with pytest.raises(SurveyError, match=message):
        postStratify(clus1, strata, population)


def test_partial_post_stratification_says_what_it_leaves_out(clus1):
    with pytest.warns(SurveyWarning, match="those 5"):
        design = postStratify(clus1, "~stype", TYPES | {"X": 5}, partial=True)
    assert weights(design).sum() == pytest.approx(6194)


def test_one_factor_gives_the_same_by_every_route(clus2):
    for start in (clus2, subset(clus2, "ell > 2")):
        wanted = svymean("~api00", postStratify(start, "~stype", TYPES))
        for design in (
            calibrate(start, "~stype", [6194, 755, 1018]),
            calibrate(start, "~stype - 1", [4421, 755, 1018], calfun="raking"),
            calibrate(start, ["~stype"], [TYPES]),
        ):
            pd.testing.assert_frame_equal(svymean("~api00", design).to_frame(), wanted.to_frame())


def test_instruments_follow_kott(election):
    data, total = election.to_frame(), datasets.load("election").TotPrecincts.sum()
    design = calibrate(election, "~TotPrecincts", [4600, total], instruments="~log(votes)")
    d, one = weights(election), np.ones(len(data))
    x, h = np.column_stack([one, data.TotPrecincts]), np.column_stack([one, np.log(data.votes)])
    w = d * (1 + h @ np.linalg.solve((x.T * d) @ h, [4600, total] - d @ x))
    np.testing.assert_allclose(weights(design), w)
    residuals = data.Bush - x @ np.linalg.solve((h.T * d) @ x, (h.T * d) @ data.Bush)
    wanted = svytotal("~z", update(election, z=w * residuals / d), variance=HartleyRao()).se
    np.testing.assert_allclose(svytotal("~Bush", design, variance=HartleyRao()).se, wanted)
    raked = calibrate(
        election, "~TotPrecincts", [4600, total], instruments="~log(votes)", calfun="raking"
    )
    np.testing.assert_allclose(weights(raked) @ x, [4600, total])


def test_collinear_columns_need_consistent_targets(clus1):
    formula = "~stype + api99 + I(2 * api99)"
    design = calibrate(clus1, formula, TOTALS | {"I(2 * api99)": 2 * 3914069})
    wanted = svymean("~api00", calibrate(clus1, "~stype + api99", TOTALS)).to_frame()
    pd.testing.assert_frame_equal(svymean("~api00", design).to_frame(), wanted)
    with pytest.raises(SurveyError, match=r"'I\(2 \* api99\)' comes to 7828138, not 8000000"):
        calibrate(clus1, formula, TOTALS | {"I(2 * api99)": 8e6})


def test_a_level_that_the_sample_lacks_needs_a_total_of_zero(strat):
    design = subset(strat, "stype != 'M'")
    for population in ([5000, 700], [5000, 700, 0]):
        assert weights(calibrate(design, "~stype", population)).sum() == pytest.approx(5000)
    with pytest.raises(SurveyError, match="'stypeM' comes to 0"):
        calibrate(design, "~stype", [5000, 700, 10])


def test_badly_scaled_columns_and_weights(strat):
    design = update(strat, year="2000 + ell / 10")
    formula, shifted = "~year + I(year^2)", weights(design) * (1 + design.to_frame().meals / 500)
    x = np.vander(design.to_frame().year, 3, increasing=True)
    for calfun in ("linear", "raking"):
        found = weights(calibrate(design, formula, 1e4 * shifted @ x, calfun=calfun))
        np.testing.assert_allclose(found @ x, 1e4 * shifted @ x, rtol=1e-10)


@pytest.mark.parametrize("calfun", ["linear", "raking", "logit"])
def test_bounded_calibration_succeeds_whenever_weights_exist(calfun):
    rng, outcomes = np.random.default_rng(3), set()
    for _ in range(60):
        data = pd.DataFrame(rng.lognormal(0, 0.7, (25, 4)), columns=list("abcw"))
        x, d = np.column_stack([np.ones(25), data[list("abc")]]), data.w.to_numpy()
        targets = d @ x * rng.normal(1, 0.07, 4)
        feasible = scipy.optimize.linprog(
            np.zeros(25), A_eq=x.T * d, b_eq=targets, bounds=(0.7, 1.4)
        ).success
        outcomes.add(feasible)
        arguments = Design("~ weights(w)", data), "~a + b + c", targets
        if feasible:
            w = weights(calibrate(*arguments, calfun=calfun, bounds=(0.7, 1.4)))
            np.testing.assert_allclose(w @ x, targets, rtol=1e-9)
            assert 0.7 - 1e-12 <= (w / d).min() <= (w / d).max() <= 1.4 + 1e-12
        else:
            with pytest.raises(SurveyError, match=r"'(a|b|c|\(Intercept\))'"):
                calibrate(*arguments, calfun=calfun, bounds=(0.7, 1.4))
    assert outcomes == {True, False}


def test_clusters_with_unequal_weights_still_meet_the_targets(clus1):
    data = clus1.to_frame()
    start = Design("~ cluster(dnum) + weights(pw * (1 + snum %% 3 / 5))", data)
    design = calibrate(start, "~api99", [7500, 4.6e6], aggregate_stage=1)
    assert svytotal("~api99", design).coef.item() == pytest.approx(4.6e6, rel=1e-12)
    assert pd.Series(weights(design) / weights(start)).groupby(data.dnum).std().max() < 1e-12


def test_doubtful_calibrations_warn(clus1):
    with pytest.warns(SurveyWarning, match="negative weight"):
        calibrate(clus1, "~api99", [6194, 4.6e6])
    with pytest.warns(SurveyWarning, match="misses its targets.*stypeH"):
        design = calibrate(clus1, "~stype + api99", TOTALS, bounds=(0.9, 1.1), force=True)
    assert (weights(design) / weights(clus1)).max() <= 1.1 + 1e-12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (0.9, 1.1)}, "target for 'stypeH' is 755"),
        ({"population": TOTALS | {"api99": -1}, "calfun": "raking"}, "target for 'api99'"),
        ({"population": TOTALS | {"api99": 9e6}, "calfun": "raking"}, "finds no weights.*api99"),
        ({"population": [1, 2]}, "4 columns"),
        (
            {"population": {"(Intercept)": 1, "stypeH": 1, "stypeM": 1, "api9": 1}},
            "Did you mean 'api99'",
        ),
        ({"population": None}, "population"),
        ({"formula": "~acs.k3"}, "acs.k3 is missing"),
        ({"formula": "api00 ~ stype"}, "left side"),
        ({"calfun": "logit"}, "finite bounds"),
        ({"calfun": "rake"}, "Did you mean 'raking'"),
        ({"bounds": (2, 0.5)}, "lower bound"),
        ({"bounds": 2}, "pair"),
        ({"bounds": (0, [1, 2])}, "one for each row"),
        ({"variance": Hajek()}, "model's variance"),
        ({"variance": "~ell"}, "above 0"),
        ({"variance": [1, 2]}, "coefficient for each"),
        ({"instruments": "~ell"}, "one instrument per column"),
        ({"aggregate_stage": 2}, "from 1 to 1"),
        ({"maxit": 0}, "maxit"),
        ({"trim": 2}, "trim must"),
    ],
)
def test_calibration_refuses(clus1, options, message):
    with pytest.raises(SurveyError, match=message):
        calibrate(clus1, **{"formula": "~stype + api99", "population": TOTALS} | options)


def test_raking_meets_every_margin_in_a_subset(clus2):
    design = rake(subset(clus2, "ell > 2"), ["~stype", "~sch.wide"], [TYPES, WIDE])
    counts = svytotal("~stype + sch.wide", design)
    np.testing.assert_allclose(counts.coef, [*TYPES.values(), *WIDE.values()], rtol=1e-11)
    np.testing.assert_allclose(counts.se, 0, atol=1e-3 * svytotal("~sch.wide", clus2).se.min())
    assert not weights(design)[clus2.to_frame().ell <= 2].any()
    assert "Raked on stype; sch.wide" in design.summary()


def test_margins_that_nearly_coincide_still_have_no_variance():
    a = np.arange(200) % 2
    start = Design("~ weights(w)", {"a": a, "b": np.where(np.arange(200) < 6, 1 - a, a), "w": 5})
    design = rake(start, ["~a", "~b"], [{0: 510, 1: 490}, {0: 505, 1: 495}])
    assert svytotal("~b", design).se.item() < 0.01 * svytotal("~b", start).se.item()


def test_raking_converges_or_names_the_margin(clus1):
    margins = ["~stype", "~sch.wide"]
    with pytest.raises(SurveyError, match=r"stype to 6194, sch\.wide to 6000"):
        rake(clus1, margins, [TYPES, {"No": 1000, "Yes": 5000}])
    with pytest.raises(SurveyError, match="within 1 passes"):
        rake(clus1, margins, [TYPES, WIDE], {"maxit": 1})
    loose = rake(clus1, margins, [TYPES, WIDE], {"maxit": 10, "epsilon": 1, "verbose": False})
    np.testing.assert_allclose(svytotal("~stype", loose).coef, list(TYPES.values()), atol=1)
    tied = Design("~ weights(w)", {"a": [0, 1], "b": [0, 1], "w": 1})
    with pytest.raises(SurveyError, match=r"doesn't converge.*margin [ab]"):
        rake(tied, ["~a", "~b"], [{0: 1, 1: 9}, {0: 9, 1: 1}])
    with pytest.raises(SurveyError, match="list of formulas"):
        rake(clus1, "~stype", TYPES)
    with pytest.raises(SurveyError, match="Did you mean 'maxit'"):
        rake(clus1, margins, [TYPES, WIDE], {"max_it": 5})


def test_trimming_holds_the_limits_and_the_sum():
    rng = np.random.default_rng(0)
    for _ in range(50):
        w = rng.lognormal(0, 1, rng.integers(2, 30))
        lower, upper = w.mean() * rng.uniform(0, 1), w.mean() * rng.uniform(1, 1.5)
        found = weights(trimWeights(Design("~ weights(w)", {"w": w}), upper, lower))
        assert lower <= found.min() <= found.max() <= upper
        assert found.sum() == pytest.approx(w.sum(), rel=1e-12)


def test_trimming_leaves_other_rows_alone_and_refuses_the_impossible():
    design = subset(Design("~ weights(w)", {"w": [1, 1, 4, 10, 7]}), "w != 7")
    np.testing.assert_allclose(weights(trimWeights(design, 5)), [3, 3, 5, 5, 0])
    with pytest.raises(SurveyError, match="average 4"):
        trimWeights(design, 3)
    with pytest.raises(SurveyError, match="lower not above"):
        trimWeights(design, 1, 5)


def test_a_replicate_is_trimmed_like_a_sample_with_repeated_rows():
    w = np.array([1, 2, 3, 4, 9, 2.5])
    design = as_svrepdesign(
        Design("~ strata(s) + weights(w)", {"w": w, "s": [1, 1, 2, 2, 3, 3]}), "BRR"
    )
    trimmed = weights(trimWeights(design, upper=5.5), "analysis")
    for counts, found in zip(weights(design, "replication").T, trimmed.T, strict=True):
        half = Design("~ weights(w)", {"w": w[counts > 0]})
        np.testing.assert_allclose(found[counts > 0], 2 * weights(trimWeights(half, upper=5.5)))
        assert not found[counts == 0].any()


def test_standardisation_by_label_and_its_refusals(strat):
    design = svystandardize(strat, "~stype", "~awards", {"M": 2, "E": 3, "H": 1}, "~avg.ed")
    for awards in ("Yes", "No"):
        shares = svymean("~stype", subset(design, f"awards == '{awards}'")).coef
        np.testing.assert_allclose(shares, [3 / 6, 1 / 6, 2 / 6])
    with pytest.raises(SurveyError, match="each of the 3 levels"):
        svystandardize(strat, "~stype", "~1", [1, 2])
    gap = subset(strat, "stype != 'H' | awards == 'No'")
    with pytest.raises(SurveyError, match=r"awards = Yes\) has no rows with \(stype = H"):
        svystandardize(gap, "~stype", "~awards", [1, 2, 3])
