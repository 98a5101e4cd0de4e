"""The one-call table agrees with the estimators, and flags by the published rules."""

import numpy as np
import openpyxl
import pytest
from scipy import stats

import svydesign as sv
from svydesign import SurveyError, summary_table


@pytest.fixture(scope="module")
def nhanes():
    formula = "~ strata(SDMVSTRA) + cluster(SDMVPSU) + weights(WTMEC2YR)"
    return sv.Design(formula, sv.datasets.load("nhanes"))


def test_percentages_have_the_interval_of_svyciprop(nhanes):
    frame = summary_table("~HI_CHOL + agecat", nhanes, by="~race").to_frame()
    row = frame.query("variable == 'HI_CHOL' and group == 'race = 3'").iloc[0]
    domain = sv.subset(nhanes, "race == 3 & !is.na(HI_CHOL)")
    wanted = sv.svyciprop("~HI_CHOL", domain, method="beta").to_frame().iloc[0]
    for name in ("estimate", "se", "lower", "upper", "n"):
        assert row[name] == pytest.approx(wanted[name], rel=1e-10)
    # A value missing in one variable costs the others nothing.
    assert frame.query("group == 'All'").n.tolist() == [7846, *[8591] * 4]


@pytest.mark.parametrize("variance", [None, "jackknife"])
@pytest.mark.parametrize(("statistic", "function"), [("mean", sv.svymean), ("total", sv.svytotal)])
def test_other_figures_have_t_intervals(clus1, statistic, function, variance):
    table = summary_table(
        "~enroll", clus1, "~stype", statistic=statistic, level=0.9, variance=variance
    )
    row = table.to_frame().query("group == 'H'").iloc[0]
    result = function("~enroll", sv.subset(clus1, "stype == 'H'"), variance=variance)
    wanted = result.to_frame(0.9, result.df).iloc[0]
    for name in ("estimate", "se", "lower", "upper", "n"):
        assert row[name] == pytest.approx(wanted[name], rel=1e-10)


def share(hits, n, clusters=None, **options):
    data = {"y": np.arange(n) < hits, "w": 1, "psu": np.arange(n) % (clusters or n)}
    return summary_table("~y", sv.Design("~ cluster(psu) + weights(w)", data), **options)


@pytest.mark.parametrize(
    ("hits", "n", "clusters", "flag"),
    [
        (100, 200, None, ""),
        (0, 29, None, "unreliable"),  # Too few rows.
        (20, 40, None, "unreliable"),  # The interval is 0.33 wide.
        (25, 50, None, ""),  # It is 0.29 wide.
        (5, 100, None, "unreliable"),  # Its width is twice the estimate.
        (1, 500, None, ""),  # So it is here, but under 0.05.
        (95, 100, None, "complement"),
        (0, 50, None, "review"),
        (200, 200, None, "review"),
        (500, 1000, 8, "review"),  # Seven degrees of freedom.
        (500, 1000, 9, ""),
    ],
)
def test_nchs_rules(hits, n, clusters, flag):
    assert share(hits, n, clusters).to_frame().flag.item() == flag


def test_clustering_shrinks_the_effective_sample():
    data = {"y": np.repeat(np.arange(20) < 1, 50), "psu": np.repeat(np.arange(20), 50), "w": 1}
    table = summary_table("~y", sv.Design("~ cluster(psu) + weights(w)", data))
    assert table.to_frame().flag.item() == "unreliable"


def test_no_events_give_the_exact_binomial_interval():
    row = share(0, 50).to_frame().iloc[0]
    assert (row.lower, row.upper) == pytest.approx(stats.binomtest(0, 50).proportion_ci())


def test_cv_limit(strat):
    cv = sv.svymean("~ell", strat).cv.item()
    for factor, flag in ((0.99, "unreliable"), (1.01, "")):
        assert summary_table("~ell", strat, cv_limit=cv * factor).to_frame().flag.item() == flag


def test_suppressed_figures_are_in_no_format(tmp_path):
    assert "*5.0 (" in str(share(5, 100))
    table = share(5, 100, suppress=True)
    assert "5.0" not in str(table) + table.to_html() + table.to_latex()
    assert "* Unreliable" in str(table)
    assert table.to_frame()[["estimate", "se", "lower", "upper"]].isna().all(axis=None)
    table.to_excel(tmp_path / "t.xlsx")
    cells = [cell.value for cell in openpyxl.load_workbook(tmp_path / "t.xlsx").active[2]]
    assert cells == ["y, %", 100, None, None, None, "*"]


def test_groups_that_are_empty_or_tiny():
    data = {"y": [2, 3, None, 5, 9], "g": ["All", "All", "b", "c", None], "w": 1}
    frame = summary_table("~y", sv.Design("~ weights(w)", data), by="~g").to_frame()
    assert frame.group.tolist() == ["All groups", "All", "b", "c"]
    assert frame.n.tolist() == [4, 2, 0, 1]
    assert np.isnan(frame.estimate[2])
    assert frame.flag[3] == "unreliable"


def test_labels_and_shared_headings(strat):
    table = summary_table("~awards", strat, "~stype", labels={"E": "A & B", "awards": "Award"})
    assert r"\multicolumn{2}{c}{A \& B}" in table.to_latex()
    assert "A & B: n" in table.to_markdown()
    assert "Award, %" in table.to_html()
    with pytest.raises(SurveyError, match="fraction"):
        summary_table("~ell", strat, cv_limit=30)
