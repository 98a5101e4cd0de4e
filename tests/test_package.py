"""The public surface, and the example data."""

import inspect
import subprocess
import sys

import pytest

import svydesign
from svydesign import SurveyError, datasets


@pytest.mark.parametrize("name", svydesign.__all__)
def test_every_public_name_has_an_example(name):
    thing = getattr(svydesign, name)
    assert inspect.ismodule(thing) or ">>>" in thing.__doc__


def test_nothing_else_is_public():
    for name in svydesign.__all__:
        getattr(svydesign, name)
    assert {name for name in vars(svydesign) if name[0] != "_"} == set(svydesign.__all__)
    assert not hasattr(svydesign, "svymaen")


def test_importing_loads_no_heavy_library():
    code = "import sys; from svydesign import *; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"formulaic", "matplotlib", "narwhals", "scipy.sparse", "scipy.special", "scipy.stats"}
    assert not heavy & set(loaded.stdout.split())


@pytest.mark.parametrize("name", datasets.names())
def test_every_data_set_loads_and_is_credited(name):
    assert len(datasets.load(name)) >= 8
    assert any(word in datasets.describe(name) for word in ("GPL", "source"))


def test_data_sets_keep_their_values():
    assert datasets.load("apipop").cds[0] == "01611190130229"
    votes = datasets.load("election")
    assert (votes.p - 40 * votes.votes / votes.votes.sum()).abs().max() < 1e-15
    assert datasets.load("ppi70").share.sum() == pytest.approx(1, abs=1e-3)
    with pytest.raises(SurveyError, match="apistrat"):
        datasets.load("apistart")


def test_help_shows_the_arguments_of_design():
    assert list(inspect.signature(svydesign.Design).parameters)[:3] == ["formula", "data", "frame"]
