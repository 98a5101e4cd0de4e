"""The designs of models.R, by name."""

from functools import cache

from svydesign import Design, as_svrepdesign, calibrate, datasets, postStratify, subset

DESIGNS = ["strat", "clus2", "domain", "post_domain", "calibrated", "jackknife"]


@cache
def design_named(name):
    strat = Design("~ strata(stype) + weights(pw) + fpc(fpc)", datasets.load("apistrat"))
    clus1 = Design("~ cluster(dnum) + weights(pw) + fpc(fpc)", datasets.load("apiclus1"))
    match name:
        case "clus2":
            formula = "~ cluster(dnum) + fpc(fpc1) | cluster(snum) + fpc(fpc2)"
            return Design(formula, datasets.load("apiclus2"))
        case "domain":
            return subset(strat, "meals > 30")
        case "post_domain":
            post = postStratify(clus1, "~stype", {"E": 4421, "H": 755, "M": 1018})
            return subset(post, "meals > 30")
        case "calibrated":
            return calibrate(clus1, "~api99", [6194, 3914069])
        case "jackknife":
            return as_svrepdesign(clus1, type="JK1")
    return strat
