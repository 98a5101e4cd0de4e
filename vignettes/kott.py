# %% [markdown]
# # Kott (2005): a note on the Hartley-Rao variance estimator
#
# The note has no data and no tables, so there is no population to obtain. This script checks its
# results on the sizes of MU281, with y made by its model: y = βx + xε, where the ε are
# uncorrelated with variances v. Kott estimates a mean; totals are N times that.
#
# No simulation is needed. An estimator is quadratic in ε, so its model expectation is the sum of
# its values for the N variables that each have one unit's error alone.

# %%
import warnings

import numpy as np
import pandas as pd

from svydesign import Brewer, Design, HartleyRao, calibrate, datasets, draw, svytotal, weights

frame = datasets.load("mu284").query("P75 < 200").rename(columns={"P75": "x"})
frame = frame.reset_index(drop=True)
n = 40
pi = n * frame.x / frame.x.sum()
drawn = draw("~ pps(x) + method('random-systematic')", frame, n, seed=2005).to_frame()


def model_figures(rows, v, variance, adjust=lambda design: design):
    """For the sample of these rows: the total's model variance, and the estimator's expectation."""
    scale = frame.x * np.sqrt(v)
    errors = pd.DataFrame(np.diag(scale[rows]), rows).add_prefix("e")
    design = adjust(Design("~ pps(x)", frame.loc[rows].join(errors), frame=frame))
    expected = (svytotal("~" + "+".join(errors), design, variance=variance).se ** 2).sum()
    weight = pd.Series(weights(design), rows).reindex(frame.index, fill_value=0)
    return ((weight - 1) ** 2 * scale**2).sum(), expected


# %% [markdown]
# ## Model-unbiased for any sample
#
# With a common error variance, the model variance of the total and the model expectation of the
# Hartley-Rao estimator both equal Kott's V₀, however the sample was drawn. Brewer's estimator
# comes close only for a sample that is typical of the design.

# %%
samples = {
    "drawn": drawn.index,
    "40 smallest": frame.x.nsmallest(n).index,
    "40 largest": frame.x.nlargest(n).index,
}
figures = {}
for name, rows in samples.items():
    true, hartley_rao = model_figures(rows, 1, HartleyRao())
    figures[name] = {
        "paper, V0": frame.x.sum() ** 2 / n * (1 - 2 * pi[rows].sum() / n + (pi**2).sum() / n),
        "model variance": true,
        "E HartleyRao": hartley_rao,
        "E Brewer": model_figures(rows, 1, Brewer())[1],
    }
unbiased = pd.DataFrame(figures).T
print("Common error variance", unbiased.round(1), sep="\n")

# %% [markdown]
# ## After calibration
#
# Equation 6 puts w e for y/π, with e the residual of a regression that may use instruments h.
# Here it is written out, beside `calibrate` and `svytotal`. When a combination of the instruments
# is constant, Σ w e is 0.

# %%
TOTALS = {"(Intercept)": len(frame), "x": frame.x.sum()}
design = Design("~ pps(x)", drawn, frame=frame)
p, y = pi[drawn.index].to_numpy(), drawn.RMT85.to_numpy()
x = np.column_stack([np.ones(n), drawn.x])
figures = {}
for instruments, h in {"~ x": x, "~ sqrt(x)": np.sqrt(x)}.items():
    products = h.T @ (x / p[:, None])
    shortfall = np.array(list(TOTALS.values())) - (x / p[:, None]).sum(axis=0)
    w = (1 + shortfall @ np.linalg.solve(products, h.T)) / p
    we = w * (y - x @ np.linalg.solve(products, h.T @ (y / p)))
    correction = 1 - p - p.sum() / n + (pi**2).sum() / n
    calibrated = calibrate(design, "~ x", TOTALS, instruments=instruments)
    total = svytotal("~RMT85", calibrated, variance=HartleyRao())
    figures[f"h: {instruments}"] = {
        "total": total.coef.item(),
        "paper's total": w @ y,
        "SE": total.se.item(),
        "paper's SE": np.sqrt(n / (n - 1) * correction @ (we - we.mean()) ** 2),
        "Σ w e": we.sum(),
    }
equation_6 = pd.DataFrame(figures).T
print("\nEquation 6", equation_6.to_string(float_format="{:z.3f}".format), sep="\n")

# %% [markdown]
# ## Nearly model-unbiased otherwise
#
# With unequal error variances, or after calibration, the paper claims a model bias that fades as
# n grows. It cautions that residuals equal the errors only in large samples. The table gives the
# estimator's model expectation over the model variance, summed over 20 samples of each size.

# %%
# Linear calibration of a small sample can give a negative weight, which the result allows.
warnings.filterwarnings("ignore", "Calibration gives a negative weight")
CASES = {
    "v = 1/x": (1 / frame.x, lambda design: design),
    "calibrated": (1, lambda design: calibrate(design, "~ x", TOTALS)),
}
figures = {}
for size in (10, 20, 40):
    drawn_rows = [draw("~ pps(x)", frame, size, seed=seed).to_frame().index for seed in range(20)]
    for name, (v, adjust) in CASES.items():
        true, expected = np.sum([model_figures(r, v, HartleyRao(), adjust) for r in drawn_rows], 0)
        figures[name, size] = expected / true
nearly = pd.Series(figures).unstack().rename_axis(columns="n")
print("\nModel expectation over model variance (paper: tends to 1)", nearly.round(3), sep="\n")
