"""What each plot draws, read back from its axes."""

import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import svydesign as sv
from svydesign import SurveyError, plots

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def texts(labels):
    return [label.get_text() for label in labels]


def test_estimates_by_group(strat):
    result = sv.svyby("~api00 + api99", "~stype", strat, sv.svymean)
    ax = plots.plot_estimates(result, level=0.9)
    wanted = result.to_frame(0.9).query("term == 'api99'")
    assert texts(ax.get_yticklabels()) == ["E", "H", "M"]
    assert texts(ax.get_legend().get_texts()) == ["api00", "api99"]
    assert_allclose(ax.lines[1].get_xdata(), wanted.estimate)
    assert_allclose(np.array(ax.collections[1].get_segments())[:, :, 0], wanted[["lower", "upper"]])


def test_coefficients_and_chosen_rows(strat):
    fit = sv.svyreg("api00 ~ ell + meals", strat)
    assert texts(plots.plot_estimates(fit).get_yticklabels()) == ["ell", "meals"]
    assert texts(plots.plot_estimates(fit.to_frame()[:1]).get_yticklabels()) == ["(Intercept)"]


def test_histogram(strat):
    ax = plots.svyhist("~enroll", strat)
    assert sum(bar.get_height() * bar.get_width() for bar in ax.patches) == pytest.approx(1)
    high = sv.subset(strat, "stype == 'H'")
    ax = plots.svyhist("~enroll", high, [0, 1000, 4000], probability=False)
    wanted = sv.svytotal("~I(enroll > 1000)", high).coef
    assert_allclose([bar.get_height() for bar in ax.patches], wanted)


@pytest.mark.parametrize(("right", "counts"), [(True, [2, 1]), (False, [1, 2])])
def test_values_on_an_edge(right, counts):
    design = sv.Design("~1", {"y": [0, 0.1 + 0.2, 0.6, None]})
    ax = plots.svyhist("~y", design, [0, 0.3, 0.6], right=right, probability=False)
    assert [bar.get_height() for bar in ax.patches] == counts


def test_boxes_are_weighted_quartiles(strat):
    ax = plots.svyboxplot("enroll ~ awards", strat)
    quartiles = sv.svyquantile("~enroll", sv.subset(strat, "awards == 'Yes'"), [0.25, 0.75]).coef
    assert_allclose(np.unique(ax.patches[1].get_path().vertices[:, 1]), quartiles)

    def outliers(every):
        lines = plots.svyboxplot("enroll ~ 1", strat, every).lines
        return sum(len(line.get_ydata()) for line in lines if line.get_marker() == "o")

    assert outliers(False) == 1 < outliers(True)


def test_scatter_shows_the_weights(strat):
    weights = sv.weights(strat)
    sizes = plots.svyplot("api00 ~ api99", strat).collections[0].get_sizes()
    assert_allclose(sizes / sizes.sum(), weights / weights.sum())
    alpha = plots.svyplot("api00 ~ api99", strat, "transparent").collections[0].get_alpha()
    assert_allclose(alpha / alpha.sum(), weights / weights.sum())
    cells = plots.svyplot("api00 ~ api99", strat, "hex").collections[0].get_array()
    assert cells.sum() == pytest.approx(weights.sum())


def test_cdf_and_its_band(strat):
    cdf = sv.svycdf("~api00", strat)
    ax, wanted = plots.plot_cdf(cdf), cdf.to_frame()
    assert_allclose(ax.lines[0].get_ydata(), [0, *wanted.estimate])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*wanted.lower, *wanted.upper}
    some = sv.svycdf("~api00", strat, at=[600, 700])
    assert_allclose(plots.plot_cdf(some).lines[0].get_ydata(), some.coef)


def test_weights(strat):
    adjusted = sv.calibrate(strat, "~api99", {"(Intercept)": 6194, "api99": 3914069})
    _, given = pyplot.subplots(1, 2)
    left, right = plots.plot_weights(adjusted, ax=given)
    assert [left, right] == list(given)
    pairs = set(zip(sv.weights(strat), sv.weights(adjusted), strict=True))
    assert set(map(tuple, left.collections[0].get_offsets().tolist())) == pairs
    assert sum(bar.get_height() for bar in right.patches) == 200


def test_study():
    blocks = sv.datasets.load("blocks10")
    study = sv.evaluate("~y", "~pps(x)", blocks, 2, variances=["hajek", "brewer"], reps="exact")
    bias, coverage = plots.plot_study(study)
    assert_allclose(bias.lines[0].get_xdata().astype(float), 100 * study.to_frame().relative_bias)
    assert_allclose(coverage.lines[0].get_xdata().astype(float), 100 * study.to_frame().coverage)


def test_labels_stay_text():
    # As a formula, this would fail to render.
    bad = r"$\oops$"
    data = {bad: [1.0, 2, 3, 5] * 3, "g": [bad, "_b"] * 6, "w": 1}
    design, column = sv.Design("~ weights(w)", data), r"`$\\oops$`"
    cdf = plots.plot_cdf(sv.svycdf(f"~{column}", design), label="_b")
    assert texts(cdf.get_legend().get_texts()) == ["_b"]
    for ax in (
        cdf,
        plots.plot_estimates(sv.svyby(f"~{column} + w", "~g", design, sv.svymean)),
        plots.svyhist(f"~{column}", design, main=bad),
        plots.svyboxplot(f"{column} ~ g", design),
        plots.svyplot(f"{column} ~ w", design, xlab=bad),
    ):
        ax.figure.draw_without_rendering()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda d: plots.svyhist("~stype", d), "must be numeric"),
        (lambda d: plots.svyhist("~ell + meals", d), "one variable"),
        (lambda d: plots.svyhist("~ell", d, [0, 10]), "must span"),
        (lambda d: plots.svyhist("~ell", sv.subset(d, "ell < 0")), "No row"),
        (lambda d: plots.svyhist("~ell", d, ax="left"), "Axes"),
        (lambda d: plots.svyboxplot("~ell", d), "two sides"),
        (lambda d: plots.svyplot("ell ~ meals", d, xbins=10), "goes with"),
        (plots.plot_weights, "not been adjusted"),
        (plots.plot_estimates, "result of an estimator"),
        (plots.plot_cdf, "svycdf"),
        (plots.plot_study, "evaluate"),
    ],
)
def test_bad_input(strat, draw, message):
    with pytest.raises(SurveyError, match=message):
        draw(strat)


def test_csv_needs_no_extra_and_plots_say_what_to_install(tmp_path):
    (tmp_path / "y.csv").write_text("g;y\n007;1,5\n008;2,5\n")
    script = """
import sys
sys.modules.update(dict.fromkeys("matplotlib openpyxl pyarrow pyreadstat rdata xlrd".split()))
from svydesign import Design, SurveyError, plots, svymean
design = Design("~1", "y.csv")
print(svymean("~y", design).coef.item())
try:
    plots.svyhist("~y", design)
except SurveyError as error:
    print(error)
"""
    out = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert out == "2.0\nPlotting needs matplotlib. Install it with: pip install matplotlib\n"
