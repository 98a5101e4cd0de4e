"""joint="exact" for a design with a frame."""

import pickle
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest

from svydesign import (
    Design,
    HorvitzThompson,
    SurveyWarning,
    YatesGrundy,
    compare_variances,
    inclusion_probabilities,
    joint_probabilities,
    select,
    subset,
    svytotal,
)
from svydesign._errors import LimitError, VarianceError
from svydesign._selection.api import scheme

EXACT = YatesGrundy("exact")
FRAME = pd.DataFrame(
    {
        "id": list("fbeadc"),
        "x": [4.0, 7, 5, 8, 6, 9],
        "y": [3.0, 11, 2, 17, 13, 8],
        "km": [5, 1, 3, 3, 0, 8],
    }
)


def variance(design, spec=EXACT):
    return svytotal("~y", design, variance=spec).vcov.to_numpy().item()


def rows_hit(frame, hits):
    """Backwards, since the order of the data must not matter."""
    sample = frame.iloc[np.repeat(np.arange(len(frame)), hits)]
    return sample.assign(hit=np.arange(len(sample))).iloc[::-1]


def assert_unbiased(formula, frame, samples, chances):
    results = []
    for sample in samples:
        design = Design(formula, sample, frame=frame)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*negative", SurveyWarning)
            both = [variance(design, spec("exact")) for spec in (YatesGrundy, HorvitzThompson)]
            results.append([svytotal("~y", design, variance=EXACT).coef.item(), *both])
    total, *estimates = np.transpose(results)
    assert np.dot(chances, total) == pytest.approx(frame.y.sum())
    true = np.dot(chances, (total - frame.y.sum()) ** 2)
    assert np.dot(estimates, chances) == pytest.approx([true, true], rel=1e-9)


def assert_unbiased_in_one_stage(formula, frame, pi, method, listed=None):
    hits, chances = scheme(pi, method).all_samples()
    samples = [rows_hit(frame if listed is None else listed, row) for row in hits]
    assert_unbiased(formula, frame, samples, chances)


@pytest.mark.parametrize("cluster", ["", "+ cluster(id)"])
@pytest.mark.parametrize(
    "method", ["sampford", "tille", "max-entropy", "brewer", "random-systematic", "chromy"]
)
def test_unbiased_with_a_certainty_unit(method, cluster):
    frame = FRAME.assign(x=[4, 7, 50, 8, 6, 9])
    pi = inclusion_probabilities(frame.x, 3 if method == "brewer" else 4)
    assert_unbiased_in_one_stage(f"~ pps(x) + method('{method}') {cluster}", frame, pi, method)


def test_equal_sizes_are_interchangeable_and_sampford_is_the_default():
    frame = FRAME.assign(x=[2, 5, 2, 5, 2, 3])
    assert_unbiased_in_one_stage("~ pps(x)", frame, inclusion_probabilities(frame.x, 3), "sampford")


@pytest.mark.parametrize("terms", ["pps(x)", "pps(x) + cluster(id)", "cluster(id)"])
def test_the_frame_is_sorted_by_order_then_by_row(terms):
    listed = FRAME.sort_values("km", kind="stable")
    pi = inclusion_probabilities(listed.x if "pps" in terms else np.ones(6), 2)
    formula = f"~ {terms} + order(km) + method('chromy')"
    assert_unbiased_in_one_stage(formula, FRAME, pi, "chromy", listed)


@pytest.mark.parametrize("method", ["chromy", "random-systematic"])
@pytest.mark.parametrize(("cluster", "hit"), [("", ""), ("+ cluster(id)", ", hit=hit")])
def test_unbiased_with_repeat_hits(method, cluster, hit):
    frame = FRAME.assign(x=[0.3, 1.6, 0.45, 0.9, 2, 0.75])
    formula = f"~ pps(x) {cluster} + method('{method}', repeats=TRUE{hit})"
    assert_unbiased_in_one_stage(formula, frame, frame.x, method)


@pytest.mark.parametrize("repeats", [False, True])
def test_unbiased_in_two_stages(repeats):
    """Cluster 'a' is subsampled, anew at each hit; the others have one unit."""
    size = pd.Series([1.6, 0.5, 0.9] if repeats else [0.7, 0.5, 0.8], list("abc"))
    frame = FRAME.iloc[:5].assign(psu=list("abaca"), size=lambda f: f.psu.map(size))
    inner = frame[frame.psu == "a"]
    hits, chance = scheme(inclusion_probabilities(inner.x, 2), "sampford").all_samples()
    options = {psu: [(rows, 1.0)] for psu, rows in frame.groupby("psu")}
    options["a"] = [(inner[row > 0], c) for row, c in zip(hits, chance, strict=True)]
    samples, chances = [], []
    for row, first in zip(*scheme(size, "chromy").all_samples(), strict=True):
        for parts in product(*(options[psu] for psu in size.index.repeat(row))):
            samples.append(pd.concat([rows.assign(hit=k) for k, (rows, _) in enumerate(parts)]))
            chances.append(first * np.prod([c for _, c in parts]))
    method = "method('chromy', repeats=TRUE, hit=hit)" if repeats else "method('chromy')"
    formula = f"~ cluster(psu) + pps(size) + {method} | cluster(id) + pps(x)"
    designs = [Design(formula, sample, frame=frame) for sample in samples]
    totals = np.array([svytotal("~y", design).coef.item() for design in designs])
    estimates = [variance(design, [EXACT, EXACT]) for design in designs]
    true = np.dot(chances, (totals - frame.y.sum()) ** 2)
    assert np.dot(chances, estimates) == pytest.approx(true, rel=1e-9)


def test_strata_add_and_agree_with_the_matrix():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"h": rng.choice(list("abc"), 90), "x": rng.uniform(1, 9, 90)})
    frame["y"], expected, parts = rng.normal(frame.x), 0, []
    for n, (_, rows) in enumerate(frame.groupby("h"), 3):
        pi = inclusion_probabilities(rows.x, n)
        drawn = select(pi, "sampford", seed=n) > 0
        parts.append(rows.assign(p=pi)[drawn])
        matrix = joint_probabilities(pi, "sampford", units=drawn)
        expected += variance(Design("~ pps() + probs(p)", parts[-1]), YatesGrundy(matrix))
    sample = pd.concat(parts).sample(frac=1, random_state=1)
    for formula in ("~ strata(h) + pps(x)", "~ strata(h) + pps(x) + probs(p)"):
        listed = frame.copy()
        design = Design(formula, sample, frame=listed)
        listed["x"] = 1.0
        assert variance(pickle.loads(pickle.dumps(design))) == pytest.approx(expected)
        assert variance(design) == pytest.approx(expected)
        assert variance(pickle.loads(pickle.dumps(design))) == pytest.approx(expected)
    zeroed = Design(formula, sample.assign(y=sample.y * (sample.x > 5)), frame=frame)
    assert variance(subset(design, "x > 5")) == pytest.approx(variance(zeroed))


def test_systematic_warns():
    design = Design("~ cluster(id) + method('systematic')", FRAME.iloc[[1, 4]], frame=FRAME)
    with pytest.warns(SurveyWarning, match="never drawn together"):
        assert variance(design, HorvitzThompson("exact")) == pytest.approx((1 - 1 / 3) * 72**2)


def test_tille_warns_of_pairs_that_it_never_draws():
    frame = FRAME.assign(x=[1, 1.1, 8, 9, 10, 11])
    design = Design("~ pps(x) + method('tille')", frame.iloc[3:], frame=frame)
    with pytest.warns(SurveyWarning, match="never drawn together"):
        variance(design)


@pytest.mark.parametrize(
    ("formula", "rows", "message"),
    [
        ("~ pps(x) + probs(hit / 9 + 0.2)", [0, 1], "other inclusion probabilities"),
        ("~ pps(x) + probs(hit / 9 + 0.2) + cluster(id)", [0, 1], "other inclusion probabilities"),
        ("~ pps() + probs(x / 13)", [0, 1], "add up to 3, but the data has 2"),
        ("~ pps(x)", [0, 0], "other inclusion probabilities"),
        ("~ pps(x) + method('pareto')", [0, 1], "no exact joint"),
        ("~ pps(x) + method('brewer')", [0, 1, 2], "only for n = 2"),
        ("~ method('chromy') + order(km)", [0, 2], r"Add cluster\(id\)"),
        ("~ method('chromy')", [0, 2], r"Add cluster\(id\)"),
        ("~ pps(x) + method('chromy')", [0, 0], "never draws together"),
        ("~ pps(x) + method('chromy') + order(hit)", [0, 1], "no column 'hit'"),
    ],
)
def test_refusals(formula, rows, message):
    design = Design(formula, FRAME.iloc[rows].assign(hit=range(len(rows))), frame=FRAME)
    with pytest.raises(VarianceError, match=message):
        variance(design)


@pytest.mark.filterwarnings("ignore:.*negative variance")
def test_compare_variances_skips_a_refusal():
    for method, offered in (("sampford", True), ("pareto", False)):
        design = Design(f"~ pps(x) + method('{method}')", FRAME.iloc[:3], frame=FRAME)
        assert ("exact" in compare_variances(svytotal, "~y", design).to_string()) == offered


def test_a_pair_that_systematic_sampling_never_draws_is_refused():
    design = Design("~ pps(x) + method('systematic')", FRAME.iloc[[0, 1]], frame=FRAME)
    with pytest.raises(VarianceError, match="never draws together"):
        variance(design)


def test_a_frame_past_the_limit_is_refused():
    frame = pd.DataFrame({"x": np.arange(10.0, 40), "y": 1.0})
    design = Design("~ pps(x) + method('random-systematic')", frame.iloc[:3], frame=frame)
    with pytest.raises(LimitError, match="limit is 20"):
        variance(design)
