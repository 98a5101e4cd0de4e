"""Odd inputs that must not change weights or standard errors unnoticed."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from svydesign import (
    Design,
    SurveyError,
    SurveyWarning,
    degf,
    subset,
    svydesign,
    svytotal,
    update,
    weights,
)

DATA = pd.DataFrame({"y": [1.0, 2, 6, 3], "w": [2.0, 3, 4, 5], "h": list("aabb")})


@pytest.mark.parametrize("wrap", [pl.DataFrame, lambda columns: pd.DataFrame(columns, copy=False)])
def test_edits_of_a_shared_array_do_not_reach_the_design(wrap):
    y, w = DATA.y.to_numpy(copy=True), DATA.w.to_numpy(copy=True)
    design = Design("~ weights(w)", wrap({"y": y, "w": w}))
    y[:], w[:] = 0, 9
    design.to_frame().y.array[0] = 100
    assert svytotal("~y", design).coef.item() == 47


def test_long_ids_stay_distinct():
    ids = [10**19 + k for k in range(4)]
    wide = pl.DataFrame({"id": pl.Series(ids, dtype=pl.Int128)})
    for table in {"id": [Decimal(i) for i in ids]}, wide:
        assert degf(Design("~ cluster(id) + weights(2)", table)) == 3


def test_a_series_of_weights_follows_its_row_labels():
    assert weights(svydesign("~1", weights=DATA.w, data=DATA[::-1])).tolist() == [5, 4, 3, 2]


def test_brewer_without_fpc_is_with_replacement_as_in_r():
    with pytest.warns(SurveyWarning, match="Give the probabilities as fpc="):
        design = svydesign("~1", probs=1 / DATA.w, data=DATA, pps="brewer")
    assert svytotal("~y", design).se.item() ** 2 == pytest.approx(4 * (DATA.w * DATA.y).var())


def test_masked_values_are_missing():
    design, mask = Design("~ weights(w)", DATA), [False, True, False, False]
    assert weights(subset(design, np.ma.array([True] * 4, mask=mask))).tolist() == [2, 0, 4, 5]
    design = update(design, z=np.ma.array([1.0] * 4, mask=mask))
    assert svytotal("~z", design, na_rm=True).coef.item() == 11


def test_a_poisson_stage_prefers_weights_to_its_random_size():
    design = Design("~ weights(w) + fpc(99) + method('poisson')", DATA)
    variance = ((1 - 1 / DATA.w) * (DATA.w * DATA.y) ** 2).sum()
    assert svytotal("~y", design).se.item() ** 2 == pytest.approx(variance)
    for terms in "fpc(99)", "pps(y, total=99)":
        with pytest.warns(SurveyWarning, match="not the number expected"):
            Design(f"~ {terms} + method('poisson')", DATA)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Design("~ strata(h) + fpc(ifelse(h == 'a', Inf, 9))", DATA), "gives no weights"),
        (lambda: Design("~ weights(w)", DATA, adjust_domain_lonely="no"), "True or False"),
        (lambda: subset(Design("~ 1", DATA), [[1], [1, 2], 3, 4]), "holds lists"),
        (lambda: Design("~ pps(y)", DATA, frame=pl.LazyFrame({"y": [1]})), "First collect it"),
        (lambda: svydesign("~1", data=pl.LazyFrame({"y": [1]})), "First collect it"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(SurveyError, match=words):
        call()
