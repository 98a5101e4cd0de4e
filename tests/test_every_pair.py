"""Every estimator on every kind of design, against an oracle that knows no influence values.

Each estimator is written again as a plain function of the weights. Its linearisation variance
comes from numerical derivatives, and its replicate variance from each replicate's weights.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import svydesign as sd

RNG = np.random.default_rng(8)
UNITS = np.repeat(np.arange(24), 4)
DATA = pd.DataFrame({"h": UNITS // 2, "zone": UNITS // 12, "psu": UNITS})
DATA["p"], DATA["w"] = RNG.uniform(0.1, 0.5, 24)[UNITS], RNG.uniform(4, 12, 96)
DATA["x"], DATA["g"], DATA["k"] = (
    RNG.uniform(1, 5, 96),
    RNG.integers(0, 2, 96),
    RNG.integers(0, 2, 96),
)
DATA["y"] = DATA.x + RNG.normal(5, 1, 24)[UNITS] + RNG.normal(0, 1, 96)
DATA["event"] = (RNG.random(96) < DATA.x / 6).astype(int)
Y, X, G, K, EVENT = (DATA[name].to_numpy(float) for name in ["y", "x", "g", "k", "event"])
MATRIX = np.column_stack([np.ones(96), X])
INSIDE = X > 1.8


class Case(NamedTuple):
    design: sd.Design
    # The design before any weighting or subset, and what those do to its weights.
    base: sd.Design
    adjust: object


def calibrated(d):
    return d * (1 + MATRIX @ np.linalg.solve(MATRIX.T * d @ MATRIX, [800, 2450] - d @ MATRIX))


def post_stratified(d):
    return d * np.where(K == 1, 430 / (d @ K), 370 / (d @ (1 - K)))


def cases():
    plain = {
        "stratified": sd.Design("~ strata(zone) + weights(w) + fpc(400)", DATA),
        "multistage": sd.Design("~ strata(zone) + cluster(psu) + fpc(40) | fpc(10)", DATA),
        "poisson": sd.Design("~ probs(1 / w) + method('poisson')", DATA),
        "ordered": sd.Design("~ order(x) + method('systematic') + weights(w)", DATA),
    }
    formula = "~ strata(zone) + cluster(psu) + pps(sum_sq=4) + probs(p) | fpc(9)"
    for method in ["hajek", "yates-grundy-hartley-rao"]:
        plain[f"pps {method}"] = sd.Design(formula, DATA, variance=method)
    pairs = sd.Design("~ strata(h) + cluster(psu) + weights(w)", DATA)
    for kind, options in {"JKn": {}, "Fay": {"fay_rho": 0.5}, "bootstrap": {"seed": 1}}.items():
        plain[kind] = sd.as_svrepdesign(pairs, kind, **options)
    shifts = RNG.choice([0.5, 1.5], (96, 12)) * DATA[["w"]].to_numpy()
    plain["supplied"] = sd.svrepdesign(data=DATA, weights="~w", repweights=shifts, type="ACS")
    found = {name: Case(design, design, lambda d: d) for name, design in plain.items()}
    for name in ["multistage", "pps hajek", "JKn"]:
        base = plain[name]
        weighted = sd.calibrate(base, "~x", [800, 2450])
        chained = sd.subset(sd.postStratify(weighted, "~k", {0: 370, 1: 430}), INSIDE)
        found[f"{name} domain"] = Case(sd.subset(base, INSIDE), base, lambda d: d * INSIDE)
        found[f"{name} calibrated"] = Case(weighted, base, calibrated)
        found[f"{name} chained domain"] = Case(
            chained, base, lambda d: post_stratified(calibrated(d)) * INSIDE
        )
    return found


CASES = cases()
every_design = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def has_replicates(design):
    return sd.weights(design, "analysis").ndim == 2


def oracle(case, statistic):
    """The estimates and their covariance."""

    def theta(d):
        return np.atleast_1d(statistic(case.adjust(d)))

    d = sd.weights(case.base)
    if has_replicates(case.base):
        estimates = np.array([theta(w) for w in sd.weights(case.base, "analysis").T])
        kind, count = type(case.base.variance), len(estimates)
        scales = {sd.Jackknife: 1 / 2, sd.BRR: 4 / count, sd.Bootstrap: 1 / (count - 1)}
        deviations = estimates - (estimates.mean(axis=0) if kind in scales else theta(d))
        return theta(d), scales.get(kind, 4 / count) * deviations.T @ deviations
    step = 1e-5 * np.diag(d)
    slopes = np.array([(theta(d + s) - theta(d - s)) / 2e-5 for s in step]) / d[:, None]
    columns = {f"u{j}": column for j, column in enumerate(slopes.T)}
    return theta(d), sd.svytotal(
        f"~{' + '.join(columns)}", sd.update(case.base, **columns)
    ).vcov.to_numpy()


def mean(values):
    return lambda w: w @ values / w.sum()


def means_by_group(values):
    return lambda w: [mean(values)(w * (level == G)) for level in (0, 1)]


def logistic(w):
    beta = np.zeros(2)
    for _ in range(9):
        p = special.expit(MATRIX @ beta)
        beta += np.linalg.solve(MATRIX.T * (w * p * (1 - p)) @ MATRIX, (w * (EVENT - p)) @ MATRIX)
    return beta


def linear(w):
    return np.linalg.solve(MATRIX.T * w @ MATRIX, (w * Y) @ MATRIX)


def difference(values):
    return lambda w: np.diff(means_by_group(values)(w))


CUTS = np.sort(Y[INSIDE])[[20, 50]]
ESTIMATORS = {
    "svytotal": (lambda d: sd.svytotal("~y + event", d), lambda w: [w @ Y, w @ EVENT]),
    "svymean": (lambda d: sd.svymean("~y", d), mean(Y)),
    "svyratio": (lambda d: sd.svyratio("~y", "~x", d).predict(9), lambda w: 9 * w @ Y / (w @ X)),
    "svyby": (lambda d: sd.svyby("~y", "~g", d, sd.svymean), means_by_group(Y)),
    "svyby svyreg": (
        lambda d: sd.svyby("y ~ x", "~g", d, sd.svyreg),
        lambda w: np.ravel([linear(w * (level == G)) for level in (0, 1)], order="F"),
    ),
    "svyreg": (lambda d: sd.svyreg("y ~ x", d), linear),
    "svyglm": (lambda d: sd.svyglm("event ~ x", d, family="quasibinomial"), logistic),
    "svyciprop": (lambda d: sd.svyciprop("~event", d, method="beta"), mean(EVENT)),
    "svycdf": (lambda d: sd.svycdf("~y", d, at=CUTS), mean(Y[:, None] <= CUTS)),
    "svycontrast": (
        lambda d: sd.svycontrast(sd.svymean("~y + x", d), {"gap": [1, -2]}),
        mean(Y - 2 * X),
    ),
    "svyttest": (lambda d: sd.svyttest("y ~ g", d).estimate, difference(Y)),
}


def assert_agrees(result, case, statistic):
    values, covariance = oracle(case, statistic)
    np.testing.assert_allclose(result.coef, values, rtol=1e-9)
    scale = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    np.testing.assert_allclose(result.vcov / scale, covariance / scale, atol=1e-6)


@every_design
@pytest.mark.parametrize("name", ESTIMATORS)
def test_smooth_estimator(name, case):
    estimate, statistic = ESTIMATORS[name]
    assert_agrees(estimate(case.design), case, statistic)


@every_design
def test_svyvar(case):
    n = np.count_nonzero(sd.weights(case.design))
    result = sd.svyvar("~y", case.design)
    assert_agrees(result, case, lambda w: mean((Y - mean(Y)(w)) ** 2)(w) * n / (n - 1))


@every_design
def test_svyquantile(case):
    w, order = case.adjust(sd.weights(case.base)), np.argsort(Y)

    def quantile(p):
        return Y[order][np.argmax(np.cumsum(w[order]) / w.sum() >= p)]

    (share,), ((variance,),) = oracle(case, mean(quantile(0.4) >= Y))
    margin = stats.t.ppf(0.975, sd.degf(case.design)) * np.sqrt(variance)
    result = sd.svyquantile("~y", case.design, [0.4])
    assert result.coef.item() == quantile(0.4)
    assert result.confint().values.tolist() == [
        [quantile(share - margin), quantile(share + margin)]
    ]


CELLS = np.column_stack([(g == G) & (e == EVENT) for e in (0, 1) for g in (0, 1)])


@every_design
def test_svytable(case):
    table = sd.svytable("~g + event", case.design).to_numpy().ravel(order="F")
    np.testing.assert_allclose(table, case.adjust(sd.weights(case.base)) @ CELLS)


@every_design
def test_svychisq(case):
    n = np.count_nonzero(sd.weights(case.design))
    p, covariance = oracle(case, mean(CELLS))
    expected = np.outer(p.reshape(2, 2).sum(axis=1), p.reshape(2, 2).sum(axis=0)).ravel()
    contrast = np.array([1, -1, -1, 1]) / p
    # Rao and Scott's design effect of the one interaction.
    effect = contrast @ covariance @ contrast / (sum(1 / p) / n)
    pearson = n * sum((p - expected) ** 2 / expected)
    assert sd.svychisq("~g + event", case.design).statistic == pytest.approx(pearson / effect, 1e-6)


@every_design
def test_svygofchisq(case):
    def residuals(counts):
        expected = counts.sum() * np.array([0.4, 0.6])
        return (counts - expected) / np.sqrt(expected)

    counts, covariance = oracle(case, lambda w: [w @ (1 - G), w @ G])
    slopes = (
        np.array([residuals(counts + s) - residuals(counts - s) for s in np.eye(2) / 2e3]) * 1e3
    )
    effects = np.linalg.eigvalsh(slopes.T @ covariance @ slopes)
    scale = sum(effects**2) / sum(effects)
    expected = stats.chi2.sf(sum(residuals(counts) ** 2) / scale, sum(effects) / scale)
    fit = sd.svygofchisq("~factor(g)", p=[0.4, 0.6], design=case.design)
    assert fit.p_value == pytest.approx(expected, 1e-5)


@every_design
def test_svyranktest(case):
    w, order = case.adjust(sd.weights(case.base)), np.argsort(Y)
    ranks = np.empty(96)
    ranks[order] = (np.cumsum(w[order]) - w[order] / 2) / w.sum()
    # The test is defined by the total of fixed influence values, also under replication.
    low, high = means_by_group(ranks)(w)
    influence = np.where(G == 1, (ranks - high) / (w @ G), (low - ranks) / (w @ (1 - G)))
    shift, ((variance,),) = high - low, oracle(case, lambda w: w @ influence)[1]
    statistic = sd.svyranktest("y ~ g", case.design).statistic
    assert statistic == pytest.approx(shift / np.sqrt(variance), 1e-6)


@every_design
def test_regTermTest(case):
    beta, covariance = oracle(case, linear)
    statistic = sd.regTermTest(sd.svyreg("y ~ x", case.design), "~x").statistic
    assert statistic == pytest.approx(beta[1] ** 2 / covariance[1, 1], 1e-6)


@every_design
def test_withReplicates(case):
    def estimate():
        return sd.withReplicates(case.design, lambda w, data: w @ data.y / (w @ data.x))

    if has_replicates(case.base):
        assert_agrees(estimate(), case, lambda w: w @ Y / (w @ X))
    else:
        with pytest.raises(sd.SurveyError, match=r"needs replicates.*as_svrepdesign"):
            estimate()
