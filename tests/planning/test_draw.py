"""A drawn design has the planned probabilities and survives a trip through a file."""

import io
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest

from svydesign import (
    Brewer,
    Design,
    HartleyRao,
    HorvitzThompson,
    SurveyError,
    SurveyWarning,
    YatesGrundy,
    datasets,
    draw,
    inclusion_probabilities,
    joint_probabilities,
    svytotal,
    update,
    weights,
)

FRAME = datasets.load("mu284")
FRAME["M"] = FRAME.groupby("CL").LABEL.transform("size")
FRAME["X"] = FRAME.groupby("CL").P75.transform("sum")
UNEQUAL = (
    "replace poisson systematic random-systematic brewer sampford tille max-entropy pareto chromy"
)
DESIGNS = [
    ("~ 1", 20),
    *((f"~ strata(REG) + pps(P75) + method('{method}')", 8) for method in UNEQUAL.split()),
    *((f"~ method('{method}')", 30) for method in ("replace", "poisson", "systematic", "tille")),
    ("~ pps(P75) + order(REG, CS82, serpentine=TRUE) + method('chromy', repeats=TRUE)", 60),
    ("~ pps(P75) + method('random-systematic', repeats=TRUE)", 60),
    ("~ strata(cut(LABEL, 3)) + pps(sqrt(P75))", 5),
    ("~ cluster(CL) + pps(X)", 12),
    ("~ cluster(CL) + pps(X) + method('replace') | 1", [30, 2]),
    ("~ cluster(CL) + pps(X) + method('systematic', repeats=TRUE) | pps(P75)", [30, 4]),
    ("~ cluster(REG) | cluster(CL) | order(P75) + method('systematic')", [4, 2, 2]),
]


def figures(design, **options):
    total = svytotal("~RMT85", design, **options)
    return [total.coef.item(), total.se.item()]


@pytest.mark.parametrize(("formula", "n"), DESIGNS)
def test_a_design_is_rebuilt_from_its_shuffled_csv(formula, n):
    design = draw(formula, FRAME, n, seed=2, lonely_psu="adjust")
    table = design.to_frame()
    text = table.sample(frac=1, random_state=1).to_csv(index=False)
    rebuilt = Design(design.formula, pd.read_csv(io.StringIO(text)), lonely_psu="adjust")
    assert figures(rebuilt) == pytest.approx(figures(design), rel=1e-10)
    assert figures(pickle.loads(pickle.dumps(design))) == figures(design)
    assert table.design_weight.to_numpy() == pytest.approx(weights(design))
    assert table[FRAME.columns].equals(FRAME.loc[table.index])
    assert table.equals(draw(formula, FRAME, n, seed=2).to_frame())
    assert not table.equals(draw(formula, FRAME, n, seed=3).to_frame())


@pytest.mark.parametrize(
    ("formula", "default"),
    [
        ("~ 1", "Linearization"),
        ("~ pps(P75)", "Brewer"),
        ("~ pps(P75) + method('replace')", "HansenHurwitz"),
        ("~ pps(P75) + method('poisson')", "HorvitzThompson"),
        ("~ method('systematic')", "SuccessiveDifference"),
        ("~ pps(P75) + method('chromy')", "SuccessiveDifference"),
    ],
)
def test_the_default_variance_fits_the_method(formula, default):
    assert type(draw(formula, FRAME, 20, seed=1).variance).__name__ == default


def test_large_units_are_certain_and_the_population_sums_are_recorded():
    design = draw("~ pps(P75)", FRAME, 40, seed=1)
    table, pi = design.to_frame(), np.asarray(inclusion_probabilities(FRAME.P75, 40))
    assert table.stage1_prob.to_numpy() == pytest.approx(pi[table.index])
    assert (table.stage1_prob == 1).sum() == (pi == 1).sum() == 3
    plain, rebuilt = Design("~ pps(P75)", table, frame=FRAME), Design(design.formula, table)
    for spec in (Brewer(4), HartleyRao(), YatesGrundy("hartley-rao-full")):
        assert figures(rebuilt, variance=spec) == pytest.approx(figures(plain, variance=spec))


@pytest.mark.parametrize("method", ["sampford", "tille", "max-entropy", "chromy"])
def test_exact_joint_probabilities_are_at_hand(method):
    frame = FRAME.iloc[:60]
    design = draw(f"~ pps(P75) + method('{method}')", frame, 8, seed=1)
    rows = design.to_frame().index.to_numpy()
    joint = joint_probabilities(inclusion_probabilities(frame.P75, 8), method, units=rows)
    expected = figures(design, variance=YatesGrundy(joint))
    assert figures(design, variance=YatesGrundy("exact")) == pytest.approx(expected)


def test_repeat_hits_of_units_of_one_size_are_told_apart():
    frame = {"x": [8, 8, 1, 1, 2], "RMT85": [3, 50, 7, 2, 9]}
    design = draw("~ pps(x) + method('random-systematic', repeats=TRUE)", frame, 4, seed=1)
    table = design.to_frame()
    assert table.stage1_unit.tolist() == (table.index + 1).tolist()
    with pytest.warns(SurveyWarning, match="never drawn together"):
        assert figures(design, variance=YatesGrundy("exact"))[1] > 0


def test_size_then_a_fixed_take_is_self_weighting():
    design = draw("~ cluster(CL) + pps(M) | 1", FRAME, [10, 3], seed=1)
    assert weights(design) == pytest.approx(np.full(30, 284 / 30))


def test_each_hit_of_a_cluster_gets_its_own_subsample():
    frame = pd.DataFrame({"c": np.repeat([1, 2, 3], [900, 60, 40])})
    frame["M"] = frame.groupby("c").c.transform("size")
    design = draw(
        "~ cluster(c) + pps(M) + method('chromy', repeats=TRUE) | 1", frame, [4, 5], seed=1
    )
    assert weights(design) == pytest.approx(np.full(20, 50))
    takes = design.to_frame().query("c == 1").groupby("stage1_hit").groups
    assert len({tuple(rows) for rows in takes.values()}) == len(takes) >= 3


def test_a_small_cluster_is_taken_whole():
    table = draw("~ cluster(CL) | 1", FRAME, [25, 6], seed=1).to_frame()
    groups = table.groupby("CL").M
    assert groups.size().equals(groups.first().clip(upper=6))
    assert (table.stage2_prob[table.M <= 6] == 1).all()


def test_serpentine_order_is_recorded():
    frame = {"a": [2, 1, 2, 1], "b": [5, 6, 7, 8]}
    design = draw("~ order(a, b, serpentine=TRUE) + method('systematic')", frame, 4)
    assert design.to_frame().stage1_order.tolist() == [4, 1, 3, 2]


def test_later_stages_take_sizes_by_their_own_or_earlier_labels():
    frame = pd.DataFrame(
        [(r, c, s) for r in "ns" for c in range(3) for s in "fffffmmmmm"], columns=["r", "c", "sex"]
    )
    for column, n in {
        "sex": {"f": 2, "m": 3},
        "r": {"n": 2, "s": 4},
        "c": {0: 2, 1: 3, 2: 4},
    }.items():
        table = draw("~ strata(r) + cluster(c) | strata(sex)", frame, [2, n], seed=1).to_frame()
        taken = table.groupby(["r", "c", "sex"]).sex.transform("size")
        assert taken.tolist() == table[column].map(n).tolist()


def test_labels_that_fit_two_columns():
    frame = pd.DataFrame(list(product([1, 2], [1, 2], [1, 2], range(4))), columns=list("rcsu"))
    table = draw("~ strata(r) + cluster(c) | strata(s)", frame, [2, {1: 2, 2: 3}]).to_frame()
    assert table.s.value_counts().to_dict() == {1: 8, 2: 12}
    with pytest.raises(SurveyError, match="more than one of the columns"):
        draw("~ strata(r) + cluster(c) | 1", frame, [2, {1: 2, 2: 3}])
    with pytest.raises(SurveyError, match=r"Did you mean \('1', '2'\)"):
        draw("~ strata(r, c)", frame, {"1, 2": 2})


def test_a_users_columns_are_kept():
    first = draw("~ pps(P75)", FRAME, 60, seed=1).to_frame()
    second = draw("~ 1", first, 10, seed=1)
    table = second.to_frame()
    assert table[first.columns].equals(first.loc[table.index])
    assert table.stage1_prob_2.tolist() == [1 / 6] * 10


def test_repeated_rows_can_be_updated_and_joined():
    design = draw("~ pps(P75) + method('replace')", FRAME[["LABEL", "P75"]], 60, seed=1)
    results = FRAME.loc[design.to_frame().index.unique(), ["LABEL", "RMT85"]]
    joined = update(design.join(results, on="LABEL"), twice="2 * RMT85")
    assert svytotal("~twice", joined).coef.item() == pytest.approx(2 * figures(joined)[0])


def test_given_probabilities_are_used():
    frame = FRAME.assign(p=np.round(inclusion_probabilities(FRAME.P75, 40), 9))
    for formula, n in [
        ("~ probs(p)", 40),
        ("~ probs(p)", None),
        ("~ probs(p) + method('poisson')", None),
    ]:
        table = draw(formula, frame, n, seed=1).to_frame()
        assert table.stage1_prob.to_numpy() == pytest.approx(table.p)


def test_a_poisson_sample_has_its_own_variance():
    design = draw("~ pps(P75) + method('poisson')", FRAME, 20.5, seed=1)
    p, y = design.to_frame()[["stage1_prob", "RMT85"]].to_numpy().T
    se = figures(design, variance=HorvitzThompson("exact"))[1]
    assert se**2 == pytest.approx((1 - p) @ (y / p) ** 2)


def test_terms_that_agree_with_the_frame_are_accepted():
    design = draw("~ pps(P75, total=8182) + fpc(284)", FRAME, 9, seed=1)
    assert figures(design) == figures(draw("~ pps(P75)", FRAME, 9, seed=1))


def test_units_of_size_zero_warn():
    with pytest.warns(SurveyWarning, match=r"x is 0 for row 1 .* never drawn"):
        assert draw("~ pps(x)", {"x": [1, 0, 2]}, 2).to_frame().x.tolist() == [1, 2]


def test_a_cluster_left_empty_counts_as_a_zero():
    with pytest.warns(SurveyWarning, match="without a row"):
        design = draw("~ cluster(CL) | method('poisson')", FRAME, [40, 0.5], seed=1)
    table = design.to_frame()
    z = table.P85 * table.design_weight
    totals = z.groupby(table.CL).sum()
    assert len(totals) == 40 and (totals == 0).sum() == (table.design_weight == 0).sum() > 0
    variance = (1 - 0.8) * 40 * totals.var() + 0.8 * ((1 - table.stage2_prob) * z**2).sum()
    # The placeholders are not surveyed.
    table["P85"] = table.P85.where(table.design_weight > 0)
    saved = Design(design.formula, pd.read_csv(io.StringIO(table.to_csv())))
    for result in svytotal("~P85", design), svytotal("~P85", saved):
        assert (result.coef.item(), result.se.item() ** 2) == pytest.approx((z.sum(), variance))


@pytest.mark.parametrize("last", ["1", "pps(P75)"])
def test_an_empty_cluster_has_no_lonely_unit_below_it(last):
    formula = f"~ cluster(REG) | cluster(CL) + method('poisson') | {last}"
    with pytest.warns(SurveyWarning, match="without a row"):
        design = draw(formula, FRAME.assign(P75=FRAME.P75**0.1), [6, 0.7, 2], seed=1)
    table = design.to_frame()
    totals = (table.P85 * table.design_weight).groupby(table.REG).sum()
    first = svytotal("~P85", design, variance="ultimate-cluster").se.item() ** 2
    assert len(totals) == 6 and first == pytest.approx((1 - 6 / 8) * 6 * totals.var())
    assert svytotal("~P85", design).se.item() ** 2 > first


@pytest.mark.parametrize(
    ("formula", "n", "words"),
    [
        ("~ strata(REG)", 20, r"above the number of units in stratum \(REG = 7\): 20 against 15"),
        ("~ 1", 285, "285 against 284"),
        ("~ strata(REG)", dict.fromkeys(range(1, 8), 2), r"no size for stratum \(REG = 8\)"),
        ("~ strata(REG)", dict.fromkeys(range(1, 10), 2), "names '9'"),
        ("~ strata(REG)", [2] * 8, "1 stage, but n gives 8"),
        ("~ cluster(CL) | 1", 5, "2 stages, but n gives 1"),
        ("~ 1", {"a": 2}, "no strata"),
        ("~ 1", 2.5, "whole number"),
        ("~ 1", 0, "whole number from 1"),
        ("~ 1", "5", "must be a number"),
        ("~ 1", None, "must be a number"),
        ("~ pps(P75 - 5)", 5, "negative in row"),
        ("~ pps(ifelse(P75 > 600, NA, P75))", 5, "missing in row 15"),
        ("~ cluster(CL) + pps(P75)", 5, "varies within cluster"),
        ("~ strata(REG) + pps(P75 * (REG > 1))", 2, r"0 throughout stratum \(REG = 1\)"),
        ("~ pps()", 5, "needs the size"),
        ("~ weights(P75)", 5, "weights"),
        ("~ fpc(300)", 5, "frame gives 284"),
        ("~ pps(P75, total=9000)", 5, "frame gives 8182"),
        ("~ pps(P75, sum_sq=1)", 5, "sum_sq="),
        ("~ probs(0.25)", 5, "adds up to 71"),
        ("~ probs(0.1)", None, "whole number"),
        ("~ probs(P75)", None, "above 1"),
        ("~ pps(P75) + probs(0.25)", 71, "Keep one"),
        ("~ pps(P75) + method('srs')", 5, "equal probabilities"),
        ("~ pps(P75) + method('sampfort')", 5, "sampford"),
        ("~ method('poisson')", 1e-9, "empty"),
    ],
)
def test_bad_input_is_named(formula, n, words):
    with pytest.raises(SurveyError, match=words):
        draw(formula, FRAME, n, seed=1)


def test_seeds():
    rng = np.random.default_rng(1)
    first, second = (draw("~ 1", FRAME, 9, seed=rng).to_frame() for _ in range(2))
    assert not first.equals(second)
    with pytest.raises(SurveyError, match="seed"):
        draw("~ 1", FRAME, 9, seed="a")
