"""Store this release's pickles. Run it once per release; an existing file is never replaced."""

import gzip
import pickle
from pathlib import Path

import pandas as pd

import svydesign as sd


def main():
    columns = ["stype", "dnum", "snum", "api00", "api99", "fpc1", "fpc2"]
    data = sd.datasets.load("apiclus2")[columns].astype({"stype": object})
    data = data.assign(size=data.fpc2 + 9, rep1=data.snum % 50, rep2=data.snum % 60, w=30)
    clusters = sd.Design("~ cluster(dnum) + fpc(fpc1) | cluster(snum) + fpc(fpc2)", data)
    types = {"E": 4421, "H": 755, "M": 1018}
    designs = [
        sd.subset(sd.postStratify(clusters, "~stype", types), "api99 > 450"),
        sd.trimWeights(sd.rake(clusters, ["~stype"], [types]), upper=300),
        sd.as_svrepdesign(sd.calibrate(clusters, "~api99", [6194, 3914069]), "bootstrap", seed=1),
        sd.svrepdesign(data=data, weights="~w", repweights="rep[12]", type="BRR", degf=9),
        sd.Design("~ pps(size, total=20000)", data, variance=sd.Hajek()),
        sd.draw("~ strata(stype) + pps(api99) + method('chromy')", data, 8, seed=1),
    ]
    weighted = designs[0]
    results = [
        *(sd.svymean("~api00 + stype", design) for design in designs),
        sd.svyratio("~api00", "~api99", weighted),
        sd.svyby("~api00", "~stype", weighted, sd.svytotal),
        sd.svyglm("I(api00 > 650) ~ poly(snum, 2) + stype", weighted, family="quasibinomial"),
        sd.svyquantile("~api00", weighted, [0.5]),
        sd.svyciprop("~I(api00 > 650)", weighted),
        sd.svyvar("~api00", weighted),
        sd.svycdf("~api00", weighted),
        sd.svyttest("api00 ~ I(stype == 'E')", weighted),
        sd.evaluate("~api00", "~ pps(api99)", data, 5, variances=["hajek"], reps=20, seed=1),
    ]
    figures = [result.to_frame().select_dtypes("number").to_numpy().tolist() for result in results]
    name = f"svydesign-{sd.__version__}-pandas-{pd.__version__.partition('.')[0]}.pickle.gz"
    with gzip.open(Path(__file__).with_name(name), "xb") as file:
        pickle.dump((designs, results, figures), file, protocol=5)


if __name__ == "__main__":
    main()
