"""A method that is not defined for a design is refused with the reason."""

import numpy as np
import pandas as pd
import pytest

from svydesign import (
    Brewer,
    Design,
    Hajek,
    HorvitzThompson,
    Linearization,
    SuccessiveDifference,
    SurveyError,
    SurveyWarning,
    YatesGrundy,
    compare_variances,
    postStratify,
    svyratio,
    svytotal,
)

DATA = pd.DataFrame(
    {"y": [1, 2, 4, 9], "p": [0.1, 0.2, 0.3, 0.4], "h": list("aabb"), "g": list("pppq"), "w": 5.0}
)
POISSON = "~ pps() + probs(p) + order(y) + method('poisson')"


@pytest.mark.parametrize(
    ("formula", "method", "words"),
    [
        ("~ weights(w)", "hajek", "inclusion probabilities"),
        ("~ pps() + probs(p)", "brewer2", "frame=.*Hajek"),
        ("~ pps() + probs(p)", "hartley-rao", "sum_sq="),
        ("~ pps(sum_sq=1) + probs(p)", "yates-grundy-hartley-rao-full", "sum_cube="),
        ("~ pps() + probs(p)", "yates-grundy", "frame="),
        ("~ pps() + probs(p)", "successive-difference", r"order\("),
        ("~ pps() + probs(p) + order(y)", "pseudo-strata-wor1", r"fpc\(N\)"),
        ("~ probs(p) + method('replace')", "deville", "without replacement"),
        ("~ pps() + probs(4 * p) + method('chromy')", "hajek", "repeatedly"),
        *[(POISSON, m, "poisson") for m in ["hajek", "linearization", "pseudo-strata"]],
        (POISSON, "horvitz-thompson-overton", "poisson"),
        ("~ fpc(20)", "unconditional", "postStratify"),
        ("~ strata(g) + weights(w)", None, r"g = q.*lonely_psu"),
        ("~ cluster(g) + fpc(9) | fpc(9)", None, r"g = q\) at stage 2"),
        ("~ pps() + probs(c(1, 1, 1, 0.5))", None, "apart from any certainty"),
        ("~ pps() + probs(p)", YatesGrundy(np.full((3, 3), 0.1)), "4 sampled units"),
        ("~ pps() + probs(p)", YatesGrundy(np.full((4, 4), 0.1)), "diagonal"),
        ("~ weights(w)", "hayek", "Did you mean 'hajek'"),
        ("~ weights(w)", Hajek, r"Hajek\(\)"),
        ("~ weights(w)", ["hajek", "hajek"], "1 stage"),
    ],
)
def test_refusal(formula, method, words):
    with pytest.raises(SurveyError, match=words):
        svytotal("~y", Design(formula, DATA), variance=method)


def test_unconditional_needs_a_simple_sample_and_two_rows_per_cell():
    for formula, cells, words in [("~ probs(p)", "h", "simple random"), ("~ fpc(20)", "g", "two")]:
        design = postStratify(Design(formula, DATA), cells, dict.fromkeys(DATA[cells], 10))
        with pytest.raises(SurveyError, match=words):
            svytotal("~y", design, variance="unconditional")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Brewer(5), "1, 2, 3 or 4"),
        (lambda: Linearization(0), "stages"),
        (lambda: SuccessiveDifference("wor"), "wor"),
        (lambda: YatesGrundy("overtone"), "overton"),
        (lambda: YatesGrundy([0.1, 0.2]), "square"),
        (lambda: YatesGrundy([[0.5, 0], [0, 0.5]]), "zero"),
        (lambda: YatesGrundy([[0.5, 0.1], [0.2, 0.5]]), "symmetric"),
        (lambda: YatesGrundy(np.broadcast_to(0.1, (50_000, 50_000))), "Too many"),
    ],
)
def test_bad_spec(make, words):
    with pytest.raises(SurveyError, match=words):
        make()


def test_only_the_double_sums_without_a_single_sum_have_a_size_limit():
    p = np.random.default_rng(1).uniform(0.1, 0.4, 50_000)
    design = Design("~ pps() + probs(p)", {"p": p, "y": 1.0})
    with pytest.raises(SurveyError, match="Too many pairs"):
        svytotal("~y", design, variance=YatesGrundy("brewer1"))
    collapsed = svytotal("~y", design, variance=YatesGrundy("overton")).se.item()
    assert collapsed == pytest.approx(svytotal("~y", design).se.item(), rel=0.05)


def test_a_negative_variance_is_kept_in_vcov_only():
    design = Design("~ pps() + probs(p)", {"y": [1, 1], "p": 0.5})
    with pytest.warns(SurveyWarning, match="negative") as caught:
        total = svytotal("~y", design, variance=HorvitzThompson([[0.5, 0.1], [0.1, 0.5]]))
    assert caught[0].filename == __file__
    assert total.vcov.iloc[0, 0] == pytest.approx(-8)
    assert total.se.isna().all() and total.confint().isna().all(axis=None)


def test_specs_are_values():
    assert YatesGrundy(np.full((2, 2), 0.5)) == YatesGrundy([[0.5, 0.5], [0.5, 0.5]])
    assert YatesGrundy("overton") != HorvitzThompson("overton")
    assert len({Brewer(), Brewer(1), Brewer(2)}) == 2
    assert Design("~ 1", DATA, variance="Hájek").variance == Hajek()


@pytest.mark.parametrize(
    ("formula", "default"),
    [
        ("~ weights(w)", Linearization()),
        ("~ pps() + probs(p) + order(y)", Brewer()),
        ("~ pps() + probs(p) + method('systematic')", Brewer()),
        ("~ pps() + probs(p) + order(y) + method('systematic')", SuccessiveDifference()),
        ("~ fpc(20) + order(y) + method('chromy')", SuccessiveDifference()),
        (POISSON, HorvitzThompson("exact")),
    ],
)
def test_default(formula, default):
    assert Design(formula, DATA).variance == default


def test_compare_variances(election):
    table = compare_variances(svyratio, "~Bush", election, denominator="~votes")
    assert table.index[0] == "Brewer(variant=1)"
    expected = svyratio("~Bush", "~votes", election, variance="deville").se.item()
    assert table.loc["Deville()", "Bush/votes"] == expected
    assert "order(" in table.attrs["refused"]["SuccessiveDifference(fpc='wr')"]
    with pytest.raises(SurveyError, match="no column"):
        compare_variances(svytotal, "~Busch", election)
