"""What must hold for any sample."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from svydesign import (
    Design,
    HorvitzThompson,
    YatesGrundy,
    subset,
    svymean,
    svyratio,
    svyreg,
    svytotal,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*negative variance")

BREWER = [f"brewer{variant}" for variant in (1, 2, 3, 4)]
SINGLE_SUMS = ["linearization", "hajek", "deville", "hartley-rao", *BREWER]
JOINTS = ["overton", "hartley-rao", *BREWER]
DOUBLE_SUMS = [
    f"{form}-{joint}" for form in ("yates-grundy", "horvitz-thompson") for joint in JOINTS
]
OTHERS = ["hansen-hurwitz", "successive-difference-wor3", "pseudo-strata-wor2"]
ALL = [*SINGLE_SUMS, *DOUBLE_SUMS, *OTHERS, "yates-grundy-hartley-rao-full"]
SEEDS = st.integers(0, 10**6)
FORMULA = "~ strata(h) + cluster(psu) + pps(sum_sq=1, sum_cube=.4) + probs(p) + order(km) | fpc(9)"


def random_sample(seed):
    rng = np.random.default_rng(seed)
    h = np.repeat([0, 1, 2], rng.integers(2, 7, 3))
    units = pd.DataFrame(
        {"h": h, "p": rng.uniform(0.05, 0.6, len(h)), "km": rng.permutation(len(h))}
    )
    units["psu"] = units.groupby("h").cumcount()
    rows = units.loc[units.index.repeat(rng.integers(2, 5, len(h)))]
    return rows.assign(y=rng.normal(5, 2, len(rows)), x=rng.uniform(1, 3, len(rows)))


def variance(data, method, formula=FORMULA, x="~y"):
    return svytotal(x, Design(formula, data), variance=method).vcov.iloc[0, 0]


@settings(max_examples=4)
@given(seed=SEEDS)
@pytest.mark.parametrize("method", ALL)
def test_order_labels_and_splitting_change_nothing(method, seed):
    data = random_sample(seed)
    expected = pytest.approx(variance(data, method))
    assert variance(data.sample(frac=1, random_state=seed), method) == expected
    relabelled = data.assign(h=data.h.map({0: "z", 1: "A", 2: "m"}), psu=2**60 - 7 * data.psu)
    assert variance(relabelled, method) == expected
    assert sum(variance(stratum, method) for _, stratum in data.groupby("h")) == expected


@settings(max_examples=4)
@given(seed=SEEDS)
@pytest.mark.parametrize("method", [*SINGLE_SUMS, *DOUBLE_SUMS, "yates-grundy", "horvitz-thompson"])
def test_equal_probabilities_give_the_textbook_formula(method, seed):
    data = random_sample(seed)
    textbook = 100**2 * (1 - len(data) / 100) * data.y.var() / len(data)
    assert variance(data, method, "~ fpc(100)") == pytest.approx(textbook)


@settings(max_examples=4)
@given(seed=SEEDS)
@pytest.mark.parametrize(
    "method", [m for m in ALL if not m.startswith("horvitz")] + ["horvitz-thompson-overton"]
)
def test_proportional_values_have_no_variance(method, seed):
    design = Design(FORMULA.replace("cluster(psu) + ", "").split("|")[0], random_sample(seed))
    total = svytotal("~I(1e6 * p)", design, variance=method)
    assert total.se.item() < 1e-12 * total.coef.item()


@settings(max_examples=5)
@given(seed=SEEDS)
@pytest.mark.parametrize("form", [HorvitzThompson, YatesGrundy])
def test_double_sums_are_unbiased_over_all_samples(form, seed):
    rng = np.random.default_rng(seed)
    y, samples = rng.normal(5, 3, 5), [list(s) for s in combinations(range(5), 3)]
    chance = rng.dirichlet(np.full(len(samples), 3))
    member = np.array([np.isin(range(5), s) for s in samples], dtype=float)
    joint = member.T * chance @ member
    estimates, variances = [], []
    for s in samples:
        design = Design("~ pps() + probs(p)", {"y": y[s], "p": joint.diagonal()[s]})
        total = svytotal("~y", design, variance=form(joint[np.ix_(s, s)]))
        estimates.append(total.coef.item())
        variances.append(total.vcov.iloc[0, 0])
    assert chance @ estimates == pytest.approx(y.sum())
    assert chance @ variances == pytest.approx(chance @ (estimates - y.sum()) ** 2)


def test_two_stages_are_unbiased_over_all_samples():
    y = np.random.default_rng(2).normal(5, 3, (3, 3))
    pairs = [list(pair) for pair in combinations(range(3), 2)]
    totals = [
        svytotal(
            "~y",
            Design(
                "~ cluster(psu) + fpc(3) | fpc(3)",
                {"psu": np.repeat([i, j], 2), "y": [*y[i, first], *y[j, second]]},
            ),
        )
        for (i, j), first, second in product(pairs, pairs, pairs)
    ]
    spread = np.var([total.coef.item() for total in totals])
    assert np.mean([total.se.item() ** 2 for total in totals]) == pytest.approx(spread)


def test_poisson_is_unbiased_over_all_samples():
    y, p = np.array([3.0, -1, 8]), np.array([0.2, 0.5, 0.7])
    expectation = 0
    for taken in map(np.array, product([False, True], repeat=3)):
        if taken.any():
            data = {"y": y[taken], "p": p[taken]}
            estimate = variance(data, None, "~ probs(p) + method('poisson')")
            expectation += np.prod(np.where(taken, p, 1 - p)) * estimate
    assert expectation == pytest.approx(sum((1 - p) / p * y**2))


@settings(max_examples=3)
@given(seed=SEEDS)
@pytest.mark.parametrize("method", [*SINGLE_SUMS, *OTHERS])
def test_a_domain_mean_is_a_ratio_and_a_coefficient(method, seed):
    data = random_sample(seed)
    design = Design(FORMULA, data.assign(d=data.x > data.x.median()), variance=method)
    mean = svymean("~y", subset(design, "d"))
    for other in svyratio("~I(y * d)", "~d", design), svyreg("y ~ 0 + d", design):
        assert other.coef.iloc[-1] == pytest.approx(mean.coef.item())
        assert other.se.iloc[-1] == pytest.approx(mean.se.item())
