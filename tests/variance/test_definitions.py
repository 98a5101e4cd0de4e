"""Each method beside its definition, written out as plain loops over one stratum."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from svydesign import (
    Brewer,
    Design,
    Deville,
    Hajek,
    HansenHurwitz,
    HartleyRao,
    HorvitzThompson,
    Linearization,
    PseudoStrata,
    SuccessiveDifference,
    Unconditional,
    YatesGrundy,
    postStratify,
    subset,
    svymean,
    svyratio,
    svyreg,
    svytotal,
)

JOINTS = ["overton", "hartley-rao", "hartley-rao-full", "brewer1", "brewer2", "brewer3", "brewer4"]
CORRECTIONS = ["wr", "wor1", "wor2", "wor3"]
METHODS = [
    Linearization(),
    HansenHurwitz(),
    Hajek(),
    Deville(),
    HartleyRao(),
    *map(Brewer, [1, 2, 3, 4]),
    *map(YatesGrundy, JOINTS),
    *map(HorvitzThompson, JOINTS),
    *map(SuccessiveDifference, CORRECTIONS),
    *map(PseudoStrata, CORRECTIONS),
]


def brewer_c(variant, p, n, s2):
    return (n - 1) / {
        1: n - p,
        2: n - s2 / n + 0 * p,
        3: n - 2 * p + s2 / n,
        4: n - (2 * n - 1) / (n - 1) * p + s2 / (n - 1),
    }[variant]


def joint(name, a, b, n, s2, s3):
    if name == "overton":
        return 2 * (n - 1) * a * b / (2 * n - a - b)
    if name == "hartley-rao":
        return (n - 1) * a * b / (n - a - b + s2 / n)
    if name == "hartley-rao-full":
        series = 1 / n + (a + b) / n**2 - s2 / n**3 + 2 * (a * a + a * b + b * b) / n**3
        series += -3 * (a + b) * s2 / n**4 + 3 * s2**2 / n**5 - 2 * s3 / n**4
        return (n - 1) * a * b * series
    return a * b * (brewer_c(int(name[-1]), a, n, s2) + brewer_c(int(name[-1]), b, n, s2)) / 2


def correction(name, p, n, size):
    wor2 = 1 - len(p) / sum(1 / p)
    return {"wr": 1, "wor1": 1 - n / size, "wor2": wor2, "wor3": 1 - p.mean()}[name]


def by_definition(method, z, p, population):
    """z and p are in frame order; `population` holds the π of the non-certainty units."""
    n, s2, s3 = len(z), sum(population**2), sum(population**3)
    share = (1 - p) / sum(1 - p)
    pairs = list(combinations(range(n), 2))
    match method:
        case HansenHurwitz():
            return sum((z[i] - z[j]) ** 2 for i, j in pairs) / (n - 1)
        case Linearization():
            return n / (n - 1) * sum((1 - p) * (z - z.mean()) ** 2)
        case Brewer(variant):
            return sum((1 / brewer_c(variant, p, n, s2) - p) * (z - z.mean()) ** 2)
        case Hajek():
            return n / (n - 1) * sum((1 - p) * (z - share @ z) ** 2)
        case Deville():
            return sum((1 - p) * (z - share @ z) ** 2) / (1 - sum(share**2))
        case HartleyRao():
            return sum((1 - p[i] - p[j] + s2 / n) * (z[i] - z[j]) ** 2 for i, j in pairs) / (n - 1)
        case YatesGrundy(name) | HorvitzThompson(name):
            a = {(i, j): p[i] * p[j] / joint(name, p[i], p[j], n, s2, s3) - 1 for i, j in pairs}
            if isinstance(method, YatesGrundy):
                return sum(a[i, j] * (z[i] - z[j]) ** 2 for i, j in pairs)
            return sum((1 - p) * z**2) - 2 * sum(a[i, j] * z[i] * z[j] for i, j in pairs)
        case SuccessiveDifference(name):
            groups = [[i, (i + 1) % n] for i in range(n)]
            scale = 0.5
        case PseudoStrata(name):
            groups = [[i, i + 1] for i in range(0, n - 1, 2)]
            groups[-1] += [n - 1] * (n % 2)
            scale = 1
    return scale * sum(
        correction(name, p[g], n, len(population)) * len(g) * z[g].var(ddof=1) for g in groups
    )


def make_survey():
    """Two strata of clusters, one cluster certain, and 3 of 8 rows from each sampled cluster."""
    rng = np.random.default_rng(11)
    frame = pd.DataFrame({"h": np.repeat(["a", "b"], 20), "psu": np.tile(np.arange(20), 2)})
    frame["size"], frame["km"] = rng.uniform(1, 5, 40), rng.permutation(40)
    frame.loc[0, "size"] = 200
    frame["p"] = 1.0
    for rows, n in [(slice(1, 19), 5), (slice(20, 39), 4)]:
        frame.loc[rows, "p"] = n * frame.loc[rows, "size"] / frame.loc[rows, "size"].sum()
    sample = frame.loc[np.repeat([0, 3, 4, 9, 12, 18, 21, 22, 30, 37], 3)]
    sample = sample.assign(
        y=rng.normal(9, 3, 30), x=rng.uniform(1, 4, 30), g=rng.integers(0, 2, 30)
    )
    return frame, sample.sample(frac=1, random_state=1).assign(w=lambda d: 8 / 3 / d.p)


FRAME, SAMPLE = make_survey()
FORMULA = "~ strata(h) + cluster(psu) + pps(size) + order(km) | fpc(8)"
DESIGN = Design(FORMULA, SAMPLE, frame=FRAME.drop(columns="p"))


def two_stage_variance(method, influence):
    rows = SAMPLE.assign(u=influence)
    units = rows.groupby(["h", "km"]).agg(z=("u", "sum"), s2=("u", "var"), p=("p", "first"))
    first = sum(
        by_definition(
            method, s.z.to_numpy(), s.p.to_numpy(), FRAME.p[FRAME.h.eq(h) & FRAME.p.lt(1)]
        )
        for h, s in units[units.p < 1].groupby("h")
    )
    covers_later_stages = isinstance(method, HansenHurwitz) or getattr(method, "fpc", "") == "wr"
    carried = units.p == 1 if covers_later_stages else units.p
    return first + sum(carried * (1 - 3 / 8) * 3 * units.s2)


def estimators_and_influence(design, w):
    y, x = SAMPLE.y.to_numpy(), SAMPLE.x.to_numpy()
    matrix = np.column_stack([np.ones(30), x])
    bread = np.linalg.inv(matrix.T * w @ matrix)
    residual = y - matrix @ bread @ (matrix.T * w @ y)
    yield (lambda **v: svytotal("~y", design, **v)), w * y
    yield (lambda **v: svymean("~y", design, **v)), w * (y - w @ y / sum(w)) / sum(w)
    yield (lambda **v: svyratio("~y", "~x", design, **v)), w * (y - x * (w @ y) / (w @ x)) / (w @ x)
    yield (lambda **v: svyreg("y ~ x", design, **v)), w * residual * (matrix @ bread[1])


@pytest.mark.filterwarnings("ignore:.*negative variance")
@pytest.mark.parametrize("calibrated", [False, True])
@pytest.mark.parametrize("domain", [False, True])
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_every_method_with_every_estimator(method, domain, calibrated):
    design, base, cell = DESIGN, SAMPLE.w.to_numpy(), SAMPLE.g.to_numpy()
    final = base
    if calibrated:
        design = postStratify(design, "~g", {0: 150, 1: 170})
        final = base * (np.array([150, 170]) / np.bincount(cell, base))[cell]
    inside = SAMPLE.x.to_numpy() > (2 if domain else 0)
    design = subset(design, inside)
    for estimator, u in estimators_and_influence(design, final * inside):
        if calibrated:
            u = u - final * (np.bincount(cell, u * base / final) / np.bincount(cell, base))[cell]
        result = estimator(variance=method)
        assert result.vcov.iloc[-1, -1] == pytest.approx(two_stage_variance(method, u), rel=1e-10)


@pytest.mark.parametrize("form", [YatesGrundy, HorvitzThompson])
def test_a_matrix_follows_the_order_of_the_data(form):
    units = SAMPLE.drop_duplicates(["h", "psu"])
    p, h = units.p.to_numpy(), units.h.to_numpy()
    n = np.where(h == "a", 5, 4)[:, None]
    dependent = (h[:, None] == h) & (p[:, None] < 1) & (p < 1)
    matrix = np.where(dependent, joint("overton", p[:, None], p, n, 0, 0), np.outer(p, p))
    np.fill_diagonal(matrix, p)
    given, named = (svytotal("~y + x", DESIGN, variance=form(j)) for j in (matrix, "overton"))
    np.testing.assert_allclose(given.vcov, named.vcov, rtol=1e-10)


def test_a_method_for_each_stage():
    u = SAMPLE.w * SAMPLE.y
    units = SAMPLE.assign(u=u).groupby(["h", "psu"]).agg(s2=("u", "var"), p=("p", "first"))
    expected = two_stage_variance(Hajek(), u) + sum(units.p * 3 / 8 * 3 * units.s2)
    result = svytotal("~y", DESIGN, variance=["hajek", HansenHurwitz()])
    assert result.se.item() ** 2 == pytest.approx(expected)
    assert result.variance_method == "Hajek() at stage 1, HansenHurwitz() at stage 2"


def test_unconditional():
    y, cell = SAMPLE.y.to_numpy(), SAMPLE.g.to_numpy()
    design = postStratify(Design("~ fpc(300)", SAMPLE), "~g", {0: 100, 1: 200})

    def expected(values):
        share, s2 = np.array([1, 2]) / 3, np.array([values[cell == g].var(ddof=1) for g in (0, 1)])
        return 0.9 / 30 * share @ s2 + 0.9 / 30**2 * (1 - share) @ s2

    mean = svymean("~y", design, variance=Unconditional())
    assert mean.se.item() ** 2 == pytest.approx(expected(y))
    part = svytotal("~y", subset(design, "x > 2"), variance=Unconditional())
    assert part.se.item() ** 2 == pytest.approx(300**2 * expected(y * (SAMPLE.x > 2).to_numpy()))


@pytest.mark.filterwarnings("ignore:.*negative variance")
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_sparse_and_blocked_totals_give_the_same(method, monkeypatch):
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"h": rng.integers(0, 3, 400), "level": rng.integers(0, 70, 400)})
    data = data.assign(p=rng.uniform(0.05, 0.3, 400), km=rng.permutation(400), g=data.level % 2)
    formula = "~ strata(h) + pps(sum_sq=25, sum_cube=5) + probs(p) + fpc(900) + order(km)"
    indicators = pd.get_dummies(data.level, prefix="d", dtype=float)
    design = Design(formula, data.join(indicators))
    for d in (design, postStratify(design, "~g", {0: 1300, 1: 1400})):
        for estimator in (svytotal, svymean):
            dense = estimator("~" + " + ".join(indicators), d, variance=method).vcov.to_numpy()
            with monkeypatch.context() as patch:
                patch.setattr("svydesign._variance.covariance.BLOCK_CELLS", 2_000)
                sparse = estimator("~factor(level)", d, variance=method).vcov.to_numpy()
            np.testing.assert_allclose(sparse, dense, atol=1e-10 * np.abs(dense).max())
