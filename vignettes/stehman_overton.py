# %% [markdown]
# # Stehman and Overton (1988): the Horvitz-Thompson and Yates-Grundy variance estimators
#
# The paper pairs each of the two double sums with two approximations to the joint probabilities
# of random systematic selection: Hartley and Rao's (hr) and Overton's (o). This script recomputes
# the Cancer row of its Table 2, and its findings on negative estimates.
#
# Available: Cancer, which statsmodels ships (`pip install statsmodels`). Not available here: Sales,
# Cities, Counties 60, Counties 70, Hospitals, Paddy, Stream1, Stream2 and the simulated Group II.

# %%
import pandas as pd
from statsmodels.datasets import cancer as cancer_data

from svydesign import HorvitzThompson, YatesGrundy, evaluate

METHODS = {
    "HT hr": HorvitzThompson("hartley-rao-full"),
    "YG hr": YatesGrundy("hartley-rao-full"),
    "HT o": HorvitzThompson("overton"),
    "YG o": YatesGrundy("overton"),
}
DESIGN = "~ pps(x) + method('random-systematic')"
cancer = cancer_data.load_pandas().data.rename(columns={"population": "x", "cancer": "y"})

# %% [markdown]
# ## Table 2: mean squared errors and coverage, n = 16

# %%
study = evaluate("~y", DESIGN, cancer, n=16, variances=METHODS, reps=50_000, seed=1988)
figures = study.to_frame()
RATIOS = {
    ("HT hr", "YG hr"): 1.37,
    ("HT o", "HT hr"): 0.83,
    ("YG o", "YG hr"): 0.90,
    ("HT o", "YG o"): 1.27,
}
table_2a = pd.DataFrame(
    {"ours": [figures.mse[a] / figures.mse[b] for a, b in RATIOS], "paper": RATIOS.values()},
    index=[f"{a} / {b}" for a, b in RATIOS],
)
table_2b = pd.DataFrame({"ours": 100 * figures.coverage, "paper": [90, 93, 93, 93]})
print("Table 2a. Ratios of mean squared errors, Cancer", table_2a.round(2), sep="\n")
print("\nTable 2b. Coverage (%) of 95% intervals, Cancer", table_2b.round(1), sep="\n")
print("", study, sep="\n")

# %% [markdown]
# ## Negative estimates
#
# The paper finds that HT hr is often negative when y/x varies little, that HT o is negative in
# under 0.5% of samples, and that Yates-Grundy never is. Its Table A3 has no row for Cancer. For
# Sales, whose y/x has a CV of 0.14, it gives HT hr 0.32 at n = 16. Sales has about Cancer's size
# and spread of x, so we shrink Cancer's y/x towards its mean until it has that CV. The result is a
# likeness of Sales, not Sales itself.

# %%
ratio = cancer.y / cancer.x
spread = ratio.std() / ratio.mean()
steady = cancer.assign(y=cancer.x * (ratio.mean() + (ratio - ratio.mean()) * 0.14 / spread))
likeness = evaluate("~y", DESIGN, steady, n=16, variances=METHODS, reps=20_000, seed=1988)
negative = pd.DataFrame(
    {
        f"Cancer, cv(y/x) = {spread:.2f}": figures.negative,
        "shrunk to 0.14": likeness.to_frame().negative,
        "paper, Sales": ["0.32", "0", "< 0.005", "0"],
    }
)
print("\nShare of negative estimates, n = 16", negative.round(3).to_string(), sep="\n")
