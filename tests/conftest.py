"""Fixtures that the whole suite shares."""

import pytest
from hypothesis import settings

from svydesign import Design, datasets

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def strat():
    return Design("~ strata(stype) + weights(pw) + fpc(fpc)", datasets.load("apistrat"))


@pytest.fixture(scope="session")
def clus1():
    return Design("~ cluster(dnum) + weights(pw) + fpc(fpc)", datasets.load("apiclus1"))


@pytest.fixture(scope="session")
def clus2():
    formula = "~ cluster(dnum) + fpc(fpc1) | cluster(snum) + fpc(fpc2)"
    return Design(formula, datasets.load("apiclus2"))


@pytest.fixture(scope="session")
def election():
    return Design("~ pps(votes)", datasets.load("election_pps"), frame=datasets.load("election"))
