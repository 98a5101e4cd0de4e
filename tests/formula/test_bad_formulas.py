"""Whatever the text, the only error is a SurveyError, and it says what to do."""

import contextlib
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from svydesign import Design, SurveyError, SurveyWarning, subset, svymean, svyreg
from svydesign._formula.design_terms import design_terms
from svydesign._formula.functions import FUNCTIONS
from svydesign._formula.parser import parse

DATA = pd.DataFrame(
    {
        "x": [1, 2, 3, 4, 5, 7],
        "m": [1, None, 0, -2, 5, 5],
        "a": ["p", "q", "p", None, "r", "q"],
        "w": 2.0,
    }
)
DESIGN = Design("~ weights(w)", DATA)

ATOMS = st.sampled_from(
    ["x", "m", "a", "w", "0", "1", "2", "0.5", "-1", "1e300", "Inf", "NA", "TRUE", "'p'", "."]
)
OPERATORS = st.sampled_from(
    ["+", "-", "*", "/", "^", ":", "%%", "%/%", "%in%", "&", "|", "==", "<", ">="]
)
NAMES = st.sampled_from(
    [*FUNCTIONS, "strata", "cluster", "fpc", "probs", "pps", "order", "method", "weights"]
)
KEYWORDS = st.sampled_from(["", "", "", "labels=", "levels=", "df=", "knots=", "ref=", "total="])


def grow(inner):
    arguments = st.lists(st.tuples(KEYWORDS, inner).map("".join), max_size=3).map(", ".join)
    return st.one_of(
        st.builds("{} {} {}".format, inner, OPERATORS, inner),
        st.builds("{}({})".format, NAMES | st.sampled_from(["", "!", "-"]), arguments),
    )


EXPRESSIONS = st.recursive(ATOMS, grow, max_leaves=6)


def use_everywhere(text):
    uses = [
        lambda: Design(text, DATA),
        lambda: subset(DESIGN, text),
        lambda: svymean(text, DESIGN).summary(),
        lambda: svyreg(f"x ~ {text}", DESIGN).summary(),
    ]
    for use in uses:
        with contextlib.suppress(SurveyError), warnings.catch_warnings():
            warnings.simplefilter("ignore", SurveyWarning)
            # Squares of 1e300 overflow, and numpy says so.
            warnings.simplefilter("ignore", RuntimeWarning)
            use()


@settings(max_examples=600)
@given(EXPRESSIONS | st.text() | st.text("xam()[]'\"`\\~|+-*/^%=,.1e !<&"))
def test_any_text_is_used_or_refused(text):
    use_everywhere(text)
    try:
        spelt = str(parse(text))
    except SurveyError:
        return
    assert str(parse(spelt)) == spelt


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ x +", "ends too early"),
        ("~ I(x > 1 and m > 1)", "Write &"),
        ("~ I(1 < x < 3)", "don't chain"),
        ("~ I(a == 'p)", "not closed"),
        ("~ data$x", "without its table"),
        ("~ lg(x)", r"Did you mean log\(\)"),
        ("~ X", "Did you mean 'x'"),
        ("~ x * w", r"inside I\(\)"),
        ("~ x - w", r"inside I\(\)"),
        ("x ~ w", "left side"),
        ("~ 1", "names no variable"),
        ("~ I(x == c(1, 2))", "%in%"),
        ("~ I(a + 1)", "must be numeric"),
        ("~ I(a > 1)", "orders a factor"),
        ("~ log(x, bass = 2)", "arguments are x, base"),
        ("~ I(1/(x - 1))", "infinite"),
        ("~ I(open('f'))", "never run Python"),
        ("~ " + "(" * 60 + "x" + ")" * 60, "nesting"),
        ("~ " + "-" * 5000 + "x", "nesting"),
        ("~ x" + " + x" * 6000, "characters"),
        ("~ I(x %in% 1:1e9)", "a:b"),
    ],
)
def test_message(formula, words):
    with pytest.raises(SurveyError, match=words):
        svymean(formula, DESIGN)


def test_the_error_points_into_the_formula():
    with pytest.raises(SurveyError) as error:
        parse("~ a + ) b")
    assert str(error.value).splitlines()[1:] == ["    ~ a + ) b", "          ^"]


def test_a_long_sum_is_not_deep():
    assert svymean("~ I(x" + " + x" * 2999 + ")", DESIGN).coef.item() == pytest.approx(11000)


@pytest.mark.parametrize(
    "right",
    [
        " * ".join(f"v{i}" for i in range(30)),
        "(" + " + ".join(f"v{i}" for i in range(30)) + ")^12",
        "factor(id) * factor(id %% 1000)",
        "factor(id)",
    ],
)
def test_too_many_columns_are_refused(right):
    with pytest.raises(SurveyError, match="Too many"):
        svyreg(f"id ~ {right}", Design("~1", {"id": range(3000)}))


def test_a_misspelt_level_is_noticed():
    with pytest.warns(SurveyWarning, match="Did you mean 'p'"):
        subset(DESIGN, "a == 'P'")


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ stratta(a)", r"strata\(\)"),
        ("~ a", r"strata\(a\)"),
        ("~ cluster(a, x)", r"cluster\(a\) \| cluster\(x\)"),
        ("~ cluster(a + x)", r"cluster\(a\) \| cluster\(x\)"),
        ("~ cluster(a) + cluster(x)", "twice"),
        ("~ strata(a) | cluster(x)", "samples rows"),
        ("~ cluster(a) + weights(w) | weights(w)", "once"),
        ("~ pps(x, totl = 3)", "total="),
        ("~ pps(total = 3)", "needs the size"),
        ("~ method(sampford)", "quotes"),
        ("~ order(x, serpentine = 2)", "TRUE or FALSE"),
        ("~ fpc()", "one argument"),
    ],
)
def test_design_formula_message(formula, words):
    with pytest.raises(SurveyError, match=words):
        design_terms(formula)


def test_design_formula_is_spelt_so_that_it_reads_back():
    terms = design_terms(
        "~ weights(w / 3) + order(a, `b c`, serpentine=T) + strata(a + b) + cluster(id)"
        " + method('chromy', repeats=TRUE, hit=h) + pps(x, total=0.1234567890123456789) | 1"
    )
    assert len(terms.stages[0].strata) == 2
    assert design_terms(str(terms)) == terms
