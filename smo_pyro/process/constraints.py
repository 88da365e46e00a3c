"""What ties settings together: shares, and constraints written as text. Imports no torch."""

import ast
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smo_pyro.process import formula
from smo_pyro.process.setting import Setting
from smo_pyro.process.totals import Shares
from smo_pyro.support.errors import InputError, within

if TYPE_CHECKING:
    from torch import Tensor


class Linear(NamedTuple):
    """`weights @ numbers <= limit`, or `==`, over all settings in their own units."""

    weights: np.ndarray
    limit: float
    is_equality: bool


class Nonlinear(NamedTuple):
    """`lesser <= greater`, for two formulas that use the settings in `columns`."""

    lesser: ast.expr
    greater: ast.expr
    names: list[str]
    columns: list[int]

    def excess(self, numbers: "Tensor") -> "Tensor":
        """numbers (..., S) -> (...,): above 0 where it is broken, or where it has no value."""
        lesser = formula.evaluate(self.lesser, self.names, numbers)
        greater = formula.evaluate(self.greater, self.names, numbers)
        # A design on the limit must not break it by a rounding error.
        forgiven = 1e-12 * lesser.abs().minimum(greater.abs())
        return (lesser - greater - forgiven).nan_to_num(nan=1e300, posinf=1e300, neginf=-1e300)


class AtMost(NamedTuple):
    """Of the settings in `columns`, at most `present` are above 0."""

    columns: list[int]
    present: int


type Constraint = Linear | Nonlinear | AtMost


def read_constraints(
    settings: Mapping[str, Setting], shares: Sequence[Shares], texts: Sequence[str]
) -> list[Constraint]:
    """One constraint for each comparison in `texts`, and one for each group of shares."""
    found: list[Constraint] = []
    for text in texts:
        with within(f"the constraint {text!r:.200}"):
            found.extend(_comparisons(text, settings))
    for names, total in shares:
        found.append(Linear(np.isin(list(settings), names).astype(float), total, is_equality=True))
    return found


def as_texts(constraints: str | Sequence[str]) -> tuple[str, ...]:
    if isinstance(constraints, str):
        return (constraints,)
    if not isinstance(constraints, Sequence):
        raise InputError(f'constraints is {constraints!r}; give a list such as ["a + b <= 10"]')
    return tuple(constraints)


def _comparisons(text: str, settings: Mapping[str, Setting]) -> Iterator[Constraint]:
    tree = formula.parse(text, settings)
    if not isinstance(tree, ast.Compare):
        raise InputError('write it like "a + 2 * b <= 10", with <=, >= or ==')
    for sign, (left, right) in zip(tree.ops, pairwise([tree.left, *tree.comparators]), strict=True):
        if not isinstance(sign, ast.LtE | ast.GtE | ast.Eq):
            raise InputError("compare with <=, >= or ==, since a design may lie on the limit")
        if isinstance(sign, ast.GtE):
            left, right = right, left
        if _counted(left) is None and _counted(right) is None:
            yield _comparison(left, right, isinstance(sign, ast.Eq), settings)
        else:
            yield _at_most(left, right, isinstance(sign, ast.Eq), settings)


def _comparison(
    lesser: ast.expr, greater: ast.expr, is_equality: bool, settings: Mapping[str, Setting]
) -> Linear | Nonlinear:
    names = list(settings)
    used = formula.names_in(lesser, settings) | formula.names_in(greater, settings)
    form = formula.linear_form(ast.BinOp(lesser, ast.Sub(), greater), names)
    if form is not None:
        used = {name for name, weight in zip(names, form, strict=False) if weight}
    if all(settings[name].low == settings[name].high for name in used):
        raise InputError("it names no setting that can move; remove it")
    if form is not None:
        return Linear(form[:-1], -form[-1], is_equality)
    if is_equality:
        raise InputError(
            "== needs a sum of settings times numbers; give a band instead, such as "
            '"9.9 <= a * b <= 10.1"'
        )
    return Nonlinear(lesser, greater, names, sorted(map(names.index, used)))


def _counted(node: ast.expr) -> list[ast.expr] | None:
    match node:
        case ast.Call(func=ast.Name(id="count"), keywords=[]):
            return node.args
    return None


def _at_most(
    count: ast.expr, limit: ast.expr, is_equality: bool, settings: Mapping[str, Setting]
) -> AtMost:
    counted = _counted(count) or []
    names = [node.id for node in counted if isinstance(node, ast.Name)]
    most = limit.value if isinstance(limit, ast.Constant) else None
    are_distinct_names = 0 < len(set(names)) == len(counted)
    if is_equality or not are_distinct_names or not isinstance(most, int) or most < 1:
        raise InputError('write it like "count(a, b, c) <= 2", for at most two of a, b and c')
    for name in names:
        formula.names_in(ast.Name(name), settings)
        if settings[name].low != 0:
            raise InputError(f"{name} cannot be left out, since its range does not begin at 0")
    return AtMost([list(settings).index(name) for name in names], most)
