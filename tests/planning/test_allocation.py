"""Sample sizes, allocation and variance components, against their definitions."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from svydesign import (
    SurveyError,
    SurveyWarning,
    allocate,
    allocate_two_stage,
    datasets,
    design_effect,
    design_variance,
    draw,
    sample_size,
    variance_components,
)

Z = 1.959963984540054


@pytest.mark.parametrize(
    ("arguments", "n"),
    [
        ({"cv": 0.7, "margin": 0.05, "N": 1000}, 430),
        ({"proportion": 0.5, "margin": 0.1}, 385),
        ({"proportion": 0.5, "margin": 0.1, "N": 100}, 80),
        ({"proportion": 0.5, "margin": 0.1, "level": 0.99}, 664),
        ({"proportion": 0.5, "margin": 0.1, "deff": 2, "response_rate": 0.5}, 1537),
        ({"cv": 1 / Z, "margin": 0.1}, 100),
    ],
)
def test_sample_size(arguments, n):
    assert sample_size(**arguments) == n


def test_sample_size_is_the_least_that_meets_the_margin():
    frame = pd.DataFrame({"y": np.arange(200) < 60})
    n = sample_size(proportion=0.3, margin=0.2, N=200)
    margins = [Z * design_variance("~y", "~ 1", frame, k) ** 0.5 / 60 for k in (n, n - 1)]
    assert margins[0] <= 0.2 < margins[1]


def test_a_margin_out_of_reach_warns():
    with pytest.warns(SurveyWarning, match="even all 100 units"):
        assert sample_size(cv=1, margin=0.01, N=100, response_rate=0.5) == 100


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "either cv"),
        ({"cv": 1, "proportion": 0.5}, "either cv"),
        ({"proportion": 40}, "proportion"),
        ({"proportion": 1}, "no sampling error"),
        ({"cv": 1, "margin": 5}, "margin"),
        ({"cv": 1, "response_rate": 60}, "response_rate"),
        ({"cv": float("nan")}, "cv"),
        ({"cv": 1, "N": 10.5}, "N"),
        ({"cv": 1, "level": 95}, "level"),
    ],
)
def test_sample_size_refuses(arguments, words):
    with pytest.raises(SurveyError, match=words):
        sample_size(**{"margin": 0.1, **arguments})


@pytest.mark.parametrize(
    ("sizes", "arguments", "expected"),
    [
        ([100, 300, 600], {"n": 50}, [5, 15, 30]),
        ([10, 10, 10], {"n": 10}, [4, 3, 3]),
        ([1, 10, 989], {"n": 20}, [1, 2, 17]),
        ([10, 990], {"n": 20, "minimum": 0}, [0, 20]),
        ([10, 400, 600], {"n": 60, "sd": [500, 3, 3]}, [10, 20, 30]),
        ([5, 20, 1000], {"n": 60, "sd": [5000, 60, 1]}, [5, 20, 35]),
        # The first stratum passes its size only until the others are raised to their minimum.
        ([12, 50, 50], {"n": 14, "sd": [1000, 1, 1]}, [10, 2, 2]),
        ([5, 20, 60], {"n": 25, "sd": [1, 0, 0]}, [5, 5, 15]),
        ([500, 500], {"n": 90, "cost": [4, 1]}, [30, 60]),
        ([500, 500], {"budget": 180, "cost": [4, 1]}, [30, 60]),
        ([500, 500], {"budget": 3, "cost": 0.1}, [15, 15]),
        ([5, 7], {"budget": 1e6, "cost": 2}, [5, 7]),
    ],
)
def test_allocate(sizes, arguments, expected):
    assert allocate(sizes, **arguments).tolist() == expected


STRATUM = st.tuples(st.integers(0, 60), st.integers(0, 50), st.integers(1, 9))


@given(st.lists(STRATUM, min_size=1, max_size=8), st.floats(0, 1))
def test_allocations_add_up_within_their_bounds(strata, share):
    sizes, sd, cost = np.array([*strata, (3, 1, 1)]).T
    least = np.minimum(sizes, 2)
    n = round(least.sum() + share * (sizes - least).sum())
    counts = allocate(sizes, n, sd=sd, cost=cost)
    assert counts.sum() == n
    budget = cost @ least + share * (cost @ (sizes - least))
    bought = allocate(sizes, budget=budget, sd=sd, cost=cost)
    left = budget - cost @ bought
    assert left > -1e-6
    assert (cost[bought < sizes] > left).all()
    for result in (counts, bought):
        assert ((least <= result) & (result <= sizes)).all()


def test_labels_are_matched_and_draw_takes_the_result():
    frame = datasets.load("apipop")
    groups = frame.groupby(["stype", "awards"]).api00
    n = allocate(groups.size(), 120, sd=groups.std()[::-1])
    assert n.equals(allocate(groups.size(), 120, sd=groups.std()))
    sample = draw("~ strata(stype, awards)", frame, n, seed=1).to_frame()
    assert sample.groupby(["stype", "awards"]).size().tolist() == n.tolist()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "either n"),
        ({"n": 5, "budget": 5, "cost": 1}, "either n"),
        ({"n": 31}, "above the population's 30"),
        ({"n": 3}, "minimum=2"),
        ({"n": 5.5}, "whole"),
        ({"budget": 50}, "needs cost"),
        ({"budget": 3, "cost": 1}, "too small"),
        ({"n": 9, "sd": {"a": 1}}, "lacks 'b'"),
        ({"n": 9, "sd": [1, 2]}, "dict or Series"),
        ({"n": 9, "sd": {"a": 1, "b": -1}}, "negative for stratum 'b'"),
        ({"n": 9, "cost": {"a": 0, "b": 1}}, "0 for stratum 'a'"),
        ({"n": 9, "sd": {"a": 1, "b": np.nan}}, "missing.*'b'"),
    ],
)
def test_allocate_refuses(arguments, words):
    with pytest.raises(SurveyError, match=words):
        allocate({"a": 10, "b": 20}, **arguments)


@pytest.fixture(scope="module")
def streets():
    rng = np.random.default_rng(3)
    street = np.repeat(np.arange(30), 8)
    return pd.DataFrame(
        {"street": street, "y": rng.normal(size=30)[street] + rng.normal(0, 2, 240)}
    )


def test_components_of_equal_clusters(streets):
    parts = variance_components("~y", "~ cluster(street)", streets)
    groups = streets.groupby("street").y
    pairs = np.array([pair for _, y in groups for pair in permutations(y, 2)])
    assert parts.within == pytest.approx(groups.var().mean())
    assert parts.between == pytest.approx(groups.mean().var())
    assert parts.icc == pytest.approx(np.corrcoef(pairs.T)[0, 1])
    assert parts.deff == pytest.approx(239 / 232 * (1 + 7 * parts.icc))
    assert parts.deff_mean == pytest.approx(parts.deff)


def test_components_of_unequal_clusters():
    frame = datasets.load("mu284")
    parts = variance_components("~P75", "~ cluster(CL)", frame)
    assert 283 * parts.total == pytest.approx(234 * parts.within + 5.68 * 49 * parts.between)
    assert parts.deff == pytest.approx(design_effect("~P75", "~ cluster(CL)", frame, 10))
    centred = frame.assign(e=frame.P75 - frame.P75.mean())
    assert parts.deff_mean == pytest.approx(design_effect("~e", "~ cluster(CL)", centred, 10))


@pytest.mark.parametrize("formula", ["~ 1", "~ cluster(CL) + strata(REG)", "~ cluster(LABEL)"])
def test_components_need_clusters_alone(formula):
    with pytest.raises(SurveyError, match="cluster"):
        variance_components("~P75", formula, datasets.load("mu284"))


@pytest.mark.parametrize(("budget", "cluster_cost"), [(300, 20), (90, 1), (2000, 10), (700, 300)])
def test_two_stage_allocation_has_the_least_variance(streets, budget, cluster_cost):
    parts = variance_components("~y", "~ cluster(street)", streets)
    best = allocate_two_stage(parts, budget=budget, cluster_cost=cluster_cost, unit_cost=3)
    affordable = [
        (n, m)
        for n, m in product(range(2, 31), range(1, 9))
        if n * (cluster_cost + 3 * m) <= budget
    ]
    assert best == min(
        affordable, key=lambda size: design_variance("~y", "~ cluster(street) | 1", streets, size)
    )


@pytest.mark.parametrize(("icc", "expected"), [(0.1, (40, 6)), (1, (80, 1)), (0, (2, 196))])
def test_two_stage_allocation_from_a_correlation(icc, expected):
    assert allocate_two_stage(icc=icc, budget=10_000, cluster_cost=100, unit_cost=25) == expected


@pytest.mark.parametrize(
    ("arguments", "words"),
    [({}, "either"), ({"icc": 2}, "between 0 and 1"), ({"icc": 0.1, "budget": 5}, "too small")],
)
def test_two_stage_allocation_refuses(arguments, words):
    with pytest.raises(SurveyError, match=words):
        allocate_two_stage(**{"budget": 100, "cluster_cost": 5, "unit_cost": 1, **arguments})
