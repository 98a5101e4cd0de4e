# %% [markdown]
# # Chromy (2010): Horvitz-Thompson variance weights, exact against approximate
#
# The paper gives the exact expectation of four successive-difference estimators, for samples of
# 10 from 50 by sequential selection (Table 2) and by systematic selection (Table 3).
#
# Its population is random and unpublished, so it is not available. This script makes another by
# the recipe of its section 6: expect the pattern of the tables, not their digits. The recipe
# lists five values of ρ and the tables four; we use the tables'. We read its 0.5 and 0.05 as
# standard deviations, although it calls the first a variance: the tables' levels, and their ratio
# of WOR3 to WR, fit that reading.

# %%
from itertools import product

import numpy as np
import pandas as pd

from svydesign import SuccessiveDifference, evaluate

rng = np.random.default_rng(2010)
category = np.repeat([1, 2], 25)
size = rng.lognormal(np.where(category == 1, 8.8, 9.2), 0.5)
true_size = rng.lognormal(np.log(size), 0.05)
frame = pd.DataFrame({"category": category, "Z": size, "V": rng.normal(size=50)})


def outcome(gamma, rho):
    proportion = rng.beta(0.1 * (1 - rho) / rho, 0.9 * (1 - rho) / rho, size=50)
    return proportion * true_size * np.exp(gamma * frame.V)


GAMMAS, RHOS = (0.01, 0.02, 0.04, 0.06, 0.10), (0.01, 0.05, 0.10, 0.20)
outcomes = {key: outcome(*key[:2]) for key in product(GAMMAS, RHOS, range(4))}

# %% [markdown]
# ## Relative standard errors
#
# For these designs `evaluate` computes the true variance and each estimator's expectation from the
# frame, so the number of simulated samples doesn't matter here.
#
# Table 1 of the paper prints WOR1's factor as (N − 2)/N. That N is the size of a pseudo-stratum,
# so the factor is 1 − n/N, and WOR1 is √0.8 of WR, as in the paper's own tables.

# %%
METHODS = {fpc.upper(): SuccessiveDifference(fpc) for fpc in ("wr", "wor1", "wor2", "wor3")}


def relative_errors(y, method):
    design = f"~ pps(Z) + order(category, V, serpentine=TRUE) + method('{method}')"
    study = evaluate("~y", design, frame.assign(y=y), n=10, variances=METHODS, reps=2, seed=1)
    variances = pd.Series({"TRUE": study.variance, **study.to_frame().expectation})
    return 100 * np.sqrt(variances) / study.total


# The paper's rows, averaged over the five values of γ, and its overall average.
PAPER = {
    "chromy": [
        [8.1, 8.6, 7.7, 7.6, 7.4],
        [18.0, 19.8, 17.7, 17.3, 17.0],
        [26.2, 28.5, 25.5, 25.0, 24.5],
        [38.4, 41.0, 36.7, 36.2, 35.5],
        [22.7, 24.5, 21.9, 21.5, 21.1],
    ],
    "systematic": [
        [7.5, 9.1, 8.1, 8.0, 7.9],
        [16.6, 21.1, 18.9, 18.4, 18.0],
        [24.4, 29.9, 26.8, 26.2, 25.7],
        [37.4, 43.7, 39.1, 38.5, 37.7],
        [21.4, 26.0, 23.2, 22.8, 22.3],
    ],
}
tables = {}
for number, method in ((2, "chromy"), (3, "systematic")):
    each = pd.DataFrame({key: relative_errors(y, method) for key, y in outcomes.items()}).T
    cells = each.rename_axis(["V", "RHO", "copy"]).groupby(["V", "RHO"]).mean()
    ours = cells.groupby("RHO").mean().rename(index=str)
    ours.loc["Average"] = cells.mean()
    paper = pd.DataFrame(PAPER[method], ours.index, ours.columns)
    tables[method] = pd.concat({"ours": ours, "paper": paper}, axis=1)
    print(f"Table {number}. Relative standard errors (%), {method}", cells.round(1), sep="\n")
    print("\nAveraged over V, beside the paper", tables[method].round(1).to_string(), sep="\n")
    average = tables[method].loc["Average"].unstack(sort=False)
    print("\nAverages over the true one", average.div(average.TRUE, axis=0).round(2), "", sep="\n")

# %% [markdown]
# As in the paper, WR is conservative under both methods, and WOR1 to WOR3 follow it in falling
# order. Under systematic selection all four overstate, by about the paper's margins.
#
# One thing differs. The paper's estimators in Table 2 are about 6% below its own in Table 3, and so
# its corrected ones fall below the truth. Ours are nearly equal in the two tables, and WOR3 is
# close to unbiased under sequential selection. Leaving out one of the ten pairs of neighbours,
# such as the one that closes the circle, would lower a standard error by 5%; the paper doesn't
# give enough detail to tell. With `reps="exact"` on small frames, ours equal the mean over all
# possible samples.
