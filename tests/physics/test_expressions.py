"""The parser of named properties."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smo_pyro.physics.expressions import enclose, evaluate, parse
from smo_pyro.support.errors import InputError

ENTRIES = {"a11": "a11", "a12": "a12", "a21": "a12"}
FUNCTIONS = {"abs": np.abs, "sqrt": np.sqrt, "log": np.log, "exp": np.exp}
quick = settings(max_examples=200, deadline=None, derandomize=True, database=None)

numbers = st.sampled_from([0.0, 0.5, 1.0, 2.0, 3.0, -1.0, -2.0, -0.25]) | st.floats(-9, 9)
texts = st.recursive(
    st.sampled_from(list(ENTRIES)) | numbers.map("N({})".format),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner),
        st.builds("{}({})".format, st.sampled_from([*FUNCTIONS, "-", "+", ""]), inner),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
    ),
    max_leaves=6,
)


@quick
@given(texts, numbers, numbers)
def test_values_are_those_of_python(text, a11, a12):
    values = {"a11": np.float64(a11), "a12": np.float64(a12), "a21": np.float64(a12)}
    names = {"N": np.float64, "min": np.minimum, "max": np.maximum, **FUNCTIONS, **values}
    with np.errstate(all="ignore"):
        expected = eval(text, names)
    np.testing.assert_allclose(evaluate(parse(text.replace("N", ""), ENTRIES), values), expected)


@quick
@given(texts, st.tuples(numbers, numbers).map(sorted), st.tuples(numbers, numbers).map(sorted))
def test_intervals_hold_every_finite_value(text, first, second):
    expression = parse(text.replace("N", ""), ENTRIES)
    a11, a12 = np.meshgrid(np.linspace(*first, 9), np.linspace(*second, 9))
    values = np.ravel(evaluate(expression, {"a11": a11, "a12": a12}))
    values = values[np.isfinite(values)]
    low, high = enclose(expression, {"a11": tuple(first), "a12": tuple(second)})
    slack = 1e-9 * (1 + np.abs(values))
    assert (low <= values + slack).all()
    assert (values - slack <= high).all()


@quick
@given(st.text() | st.text("a12 +-*/().,e[]'_:j\\\n"))
def test_any_text_is_parsed_or_refused(text):
    with suppress(InputError):
        assert np.shape(evaluate(parse(text, ENTRIES), {"a11": 1.0, "a12": 2.0})) == ()


def test_intervals_are_tight_where_each_entry_appears_once():
    expression = parse("max(a21**2, 1, 0) + 6 / sqrt(a11)", ENTRIES)
    assert enclose(expression, {"a11": (4.0, 9.0), "a12": (-3.0, 2.0)}) == (3, 12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("A11", "Did you mean a11"),
        ("a11 +", "not arithmetic"),
        ("", "not arithmetic"),
        (3, "not text"),
        ("a11 ^ 2", r"with '\*\*'"),
        ("a11 # + a12", "'#'"),
        ("1e999", "too large"),
        ("0,5 * a11", "not allowed"),
        ("a11.real", "not allowed"),
        ("print(a11)", "not allowed"),
        ("sqrt(a11, a12)", "not allowed"),
        ("True", "not allowed"),
        ("-" * 150 + "a11", "depth within 100"),
        ("1+" * 900 + "1", "depth within 100"),
        ("(" * 900 + "a11" + ")" * 900, "depth within 100"),
        ("a11 + " * 1000 + "1", "shorten it to 2000"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_expressions_are_refused_by_name(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text, ENTRIES)
