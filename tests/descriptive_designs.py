"""The designs of tests/reference/descriptive.R, and one of every other kind."""

from functools import cache

import numpy as np

import svydesign as sd

TYPES = {"E": 4421, "H": 755, "M": 1018}
STORED = ["strat", "clus1", "clus2", "post", "domain", "jk1"]
KINDS = [
    *STORED,
    "brewer",
    "hajek",
    "hartley-rao",
    "overton",
    "joint matrix",
    "successive",
    "pseudo-strata",
    "calibrated",
    "raked domain",
    "lonely",
    "bootstrap",
]


@cache
def design(kind):
    """Each has the columns api00, api99, meals, awards and stype."""
    load = sd.datasets.load
    match kind:
        case "strat":
            return sd.Design("~ strata(stype) + weights(pw) + fpc(fpc)", load("apistrat"))
        case "clus1":
            return sd.Design("~ cluster(dnum) + weights(pw) + fpc(fpc)", load("apiclus1"))
        case "clus2":
            formula = "~ cluster(dnum) + fpc(fpc1) | cluster(snum) + fpc(fpc2)"
            return sd.Design(formula, load("apiclus2"))
        case "post":
            return sd.postStratify(design("clus1"), "~stype", TYPES)
        case "domain":
            return sd.subset(design("strat"), "api99 > 550")
        case "jk1":
            return sd.as_svrepdesign(design("clus1"), type="JK1")
        case "calibrated":
            first = sd.postStratify(design("clus2"), "~stype", TYPES)
            return sd.calibrate(first, "~api99", {"(Intercept)": 6194, "api99": 3914069})
        case "raked domain":
            margins = [TYPES, {"No": 1072, "Yes": 5122}]
            return sd.subset(sd.rake(design("strat"), ["~stype", "~sch.wide"], margins), "ell > 5")
        case "lonely":
            data = load("apistrat").assign(h=lambda d: np.minimum(np.arange(len(d)), 3))
            return sd.Design("~ strata(h) + weights(pw)", data, lonely_psu="adjust")
        case "bootstrap":
            formula = design("strat").formula
            return sd.Design(formula, load("apistrat"), variance=sd.Bootstrap(30, seed=1))
    return _unequal_probabilities(kind)


def _unequal_probabilities(kind):
    data = sd.datasets.load("apiclus1")
    p = 0.02 + data.dnum / 4000
    data = data.assign(p=p)
    first = p.groupby(data.dnum, sort=True).first().to_numpy()
    joint = np.outer(first, first) * 0.95
    np.fill_diagonal(joint, first)
    methods = {
        "brewer": sd.Brewer(),
        "hajek": sd.Hajek(),
        "hartley-rao": sd.HartleyRao(),
        "overton": sd.HorvitzThompson("overton"),
        "joint matrix": sd.YatesGrundy(joint),
        "successive": sd.SuccessiveDifference(),
        "pseudo-strata": sd.PseudoStrata(),
    }
    formula = "~ cluster(dnum) + pps(sum_sq=1.5) + probs(p) + order(dnum)"
    return sd.Design(formula, data.sort_values("dnum"), variance=methods[kind])
