"""The four estimators beside R, on designs given both by formula and by R's arguments."""

import pytest
from r_values import assert_matches_r, cs

from svydesign import (
    HR,
    Design,
    degf,
    postStratify,
    ppsmat,
    subset,
    svydesign,
    svymean,
    svyratio,
    svyreg,
    svytotal,
)
from svydesign.datasets import load

SRS, STRAT, CLUS1, CLUS2 = map(load, ["apisrs", "apistrat", "apiclus1", "apiclus2"])
TYPES = {"E": 4421, "H": 755, "M": 1018}
ONE_STAGE = Design("~ cluster(dnum) + weights(pw) + fpc(fpc)", CLUS1)
TWO_STAGES = Design("~ cluster(dnum) + fpc(fpc1) | cluster(snum) + fpc(fpc2)", CLUS2)
DESIGNS = [
    ("srs", Design("~ fpc(fpc)", SRS)),
    ("srs", Design("~ 1", SRS, frame=load("apipop"))),
    ("srs", svydesign("~0", fpc=[6194] * 200, data=SRS)),
    ("fraction", Design("~ fpc(200 / fpc)", SRS)),
    ("strat", Design("~ strata(stype) + weights(pw) + fpc(fpc)", STRAT)),
    ("strat", Design("~ strata(stype) + weights(pw)", STRAT, frame=load("apipop"))),
    ("strat", svydesign("~1", strata=STRAT.stype, weights="~pw", fpc="~fpc", data=STRAT)),
    ("nested", Design("~ strata(stype) + cluster(dnum) + probs(1 / pw)", STRAT)),
    ("nested", svydesign("~dnum", "~I(1/pw)", "~stype", data=STRAT, nest=True)),
    ("probs_and_fpc", Design("~ probs(1 / (pw + snum %% 5)) + fpc(6194)", STRAT)),
    ("clus1", ONE_STAGE),
    ("clus2", TWO_STAGES),
    ("clus2", Design("~ cluster(dnum) + fpc(fpc1) | fpc(fpc2)", CLUS2)),
    ("clus2", svydesign(ids="~dnum + snum", fpc="~fpc1 + fpc2", data=CLUS2)),
    ("overall_probs", svydesign("~dnum + snum", probs="~I(1/pw)", data=CLUS2)),
    ("post", postStratify(TWO_STAGES, "~stype", TYPES)),
    ("domain", subset(TWO_STAGES, "api99 > 600")),
    ("post_domain", subset(postStratify(ONE_STAGE, "~stype", TYPES), "ell > 20")),
]


@pytest.mark.parametrize(("name", "design"), DESIGNS, ids=[name for name, _ in DESIGNS])
def test_estimators(name, design):
    total = svytotal("~enroll + stype", design, na_rm=True)
    assert_matches_r("core", f"{name} total", total.coef, total.vcov, atol=1e-6)
    mean = svymean("~api00 + I(ell > 25)", design)
    assert_matches_r("core", f"{name} mean", mean.coef, mean.vcov, mean.confint(0.9, degf(design)))
    ratio = svyratio("~api00 + meals", "~api99 + ell", design)
    assert_matches_r("core", f"{name} ratio", cs(ratio))
    fit = svyreg("api00 ~ meals + stype", design)
    assert_matches_r("core", f"{name} reg", cs(fit), fit.confint())
    effects = svymean("~api00", design).deff, svytotal("~api00", design, deff="replace").deff
    assert_matches_r("core", f"{name} deff", *effects)


def test_three_stages():
    data = load("apipop").query("cnum <= 12 and snum % 3 > 0")
    data = data.assign(N2=2 * data.groupby("cnum").dnum.transform("nunique"))
    formula = "~ cluster(cnum) + fpc(57) | cluster(dnum) + fpc(N2) | cluster(snum) + fpc(2000)"
    total = svytotal("~api00", Design(formula, data, lonely_psu="remove"))
    assert_matches_r("core", "three stages", cs(total))


@pytest.mark.parametrize("in_domain", [False, True])
@pytest.mark.parametrize("rule", ["remove", "adjust", "average"])
def test_lonely_units(rule, in_domain):
    data = load("nhanes").query("not (SDMVSTRA in (75, 80) and SDMVPSU == 2)")
    formula = "~ strata(SDMVSTRA) + cluster(SDMVPSU) + weights(WTMEC2YR)"
    design = Design(formula, data, lonely_psu=rule, adjust_domain_lonely=in_domain)
    few = subset(design, "race == 4 & agecat == '(59,Inf]' & RIAGENDR == 1")
    means = [cs(svymean("~HI_CHOL", d, na_rm=True)) for d in (design, few)]
    assert_matches_r("core", f"lonely {rule} {str(in_domain).upper()}", *means)


PPS = {
    "brewer": "brewer",
    "overton": "overton",
    "hr": HR((load("election").p ** 2).sum() / 40),
    "hr_sample": HR(),
    "matrix": ppsmat(load("election_jointprob")),
}


@pytest.mark.parametrize(
    ("name", "form"), [(n, f) for n in PPS for f in ("HT", "YG") if (n, f) != ("brewer", "YG")]
)
def test_pps_arguments(name, form):
    design = svydesign("~1", fpc="~p", data=load("election_pps"), pps=PPS[name], variance=form)
    covariance, error = svytotal("~Bush + Kerry", design).vcov, svymean("~Nader", design).se
    assert_matches_r("core", f"pps {name} {form}", covariance, error)
