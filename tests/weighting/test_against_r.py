"""Every weighting step on every kind of design, against R."""

import pickle

import numpy as np
import pandas as pd
import pytest
from r_values import assert_matches_r, cs, stored

from svydesign import (
    Design,
    Jackknife,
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
)

TOTALS = {"(Intercept)": 6194, "stypeH": 755, "stypeM": 1018, "api99": 3914069}
TYPES = {"E": 4421, "H": 755, "M": 1018}
WIDE = {"No": 1072, "Yes": 5122}


def fit(design, **options):
    return calibrate(design, "~stype + api99", TOTALS, **options)


STEPS = {
    "post": lambda d: postStratify(d, "~sch.wide", WIDE),
    "linear": fit,
    "raking": lambda d: fit(d, calfun="raking"),
    "logit": lambda d: fit(d, calfun="logit", bounds=(0.1, 4)),
    "bounded": lambda d: fit(d, bounds=(0.55, 2.6)),
    "bounded_raking": lambda d: fit(d, calfun="raking", bounds=(0.55, 2.6)),
    "variance": lambda d: fit(d, variance=[0, 0, 0, 1]),
    "margins": lambda d: calibrate(d, ["~stype", "~sch.wide"], [TYPES, WIDE], calfun="raking"),
    "rake": lambda d: rake(d, ["~stype", "~sch.wide"], [TYPES, WIDE]),
    "standardize": lambda d: svystandardize(d, "~stype", "~awards", [3, 1, 2]),
    "subset_first": lambda d: postStratify(subset(d, "api00 > 550"), "~stype", TYPES),
    "subset_last": lambda d: subset(fit(d), "api00 > 550"),
}


def check(name, design, **options):
    total, mean = svytotal("~api00", design, **options), svymean("~meals", design, **options)
    assert_matches_r("weighting", name, cs(total), cs(mean), rtol=1e-7)


@pytest.mark.parametrize("name", [name for name in stored("weighting") if "/" in name])
def test_step(name, request):
    kind, step = name.split("/")
    design = request.getfixturevalue({"jk1": "clus1", "jkn": "strat"}.get(kind, kind))
    if kind.startswith("jk"):
        check(name, STEPS[step](as_svrepdesign(design)))
        check(name, as_svrepdesign(STEPS[step](design)))
        check(name, STEPS[step](design), variance=Jackknife())
    else:
        check(name, pickle.loads(pickle.dumps(STEPS[step](design))))


@pytest.mark.filterwarnings("ignore:Calibration gives a negative weight")
def test_model_variances(strat, clus1):
    check("ratio_model", calibrate(strat, "~enroll - 1", 3811472, variance=1))
    check("row_variance", fit(clus1, variance=clus1.to_frame().enroll))
    check("row_variance", fit(clus1, variance="~enroll"))
    check("row_variance_raking", fit(clus1, variance="~enroll", calfun="raking"))
    check("clus1/variance", fit(clus1, variance={"api99": 1}))


@pytest.mark.filterwarnings("ignore:Calibration gives a negative weight")
def test_one_adjustment_per_cluster(clus1, clus2):
    check("aggregate", fit(clus1, aggregate_stage=1))
    check("aggregate", fit(clus1, aggregate_index=clus1.to_frame().dnum))
    check("aggregate_two_stage", fit(clus2, aggregate_stage=1))
    check("aggregate_raking", fit(clus2, aggregate_stage=1, calfun="raking"))
    check("aggregate_variance", fit(clus1, aggregate_stage=1, variance="~api99"))
    check("aggregate_index", fit(as_svrepdesign(clus1), aggregate_index="~dnum"))


def test_bounds_and_trimming(clus1):
    check("constant_bounds", fit(clus1, bounds={"lower": 22, "upper": 55}, bounds_const=True))
    check("trimmed_calibration", fit(clus1, bounds=(0.5, 2), trim=(2 / 3, 3 / 2)))
    check("trim", trimWeights(fit(clus1), lower=20, upper=45))
    check("trim_once", trimWeights(fit(clus1), lower=20, upper=45, strict=False))


def test_crossed_margins(clus1, strat):
    schools = datasets.load("apipop")
    counts = [pd.crosstab(schools.stype, schools["sch.wide"]), schools["comp.imp"].value_counts()]
    check("rake_crossed", rake(clus1, ["~stype + sch.wide", "~comp.imp"], counts))
    check("standardize_crossed", svystandardize(strat, "~stype + awards", "~1", [1, 2, 3, 4, 5, 6]))


def test_the_last_step_fixes_its_totals_as_the_jackknife_says(clus1):
    chained = postStratify(postStratify(clus1, "~stype", TYPES), "~sch.wide", WIDE)
    check("chain_jackknife", chained, variance=Jackknife())
    for variance in (None, Jackknife()):
        assert svytotal("~sch.wide", chained, variance=variance).se.max() < 1e-8
    assert stored("weighting")["chain_linearized"][0] == pytest.approx(75.9, abs=0.05)


def test_a_chain_linearises_to_its_jackknife_in_a_large_sample():
    schools = datasets.load("apipop").iloc[::6].assign(w=6)
    design = postStratify(Design("~ weights(w)", schools), "~sch.wide", {"No": 2000, "Yes": 4194})
    design = postStratify(fit(design), "~awards", {"No": 2027, "Yes": 4167})
    linearized = svytotal("~api00 + sch.wide", design).se
    jackknife = svytotal("~api00 + sch.wide", design, variance="jackknife").se
    np.testing.assert_allclose(linearized, jackknife, rtol=0.03)
