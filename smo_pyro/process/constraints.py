"""Linear constraints between settings, read from text such as "a + 2 * b <= 10"."""

import ast
import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from smo_pyro.process.setting import Setting
from smo_pyro.support.errors import InputError, nearest, within


class Constraint(NamedTuple):
    """`weights @ values <= limit`, or `==`, over all settings in their own units."""

    weights: np.ndarray
    limit: float
    is_equality: bool


def read_constraint(text: str, settings: Mapping[str, Setting]) -> list[Constraint]:
    """One constraint for each comparison in `text`, which is never run as code."""
    with within(f"the constraint {text!r}"):
        try:
            tree = ast.parse(text.strip(), mode="eval").body
        except (SyntaxError, ValueError, AttributeError):
            tree = None
        if not isinstance(tree, ast.Compare):
            raise InputError('write it like "a + 2 * b <= 10", with <=, >= or ==')
        return list(_comparisons(tree, settings))


def _comparisons(tree: ast.Compare, settings: Mapping[str, Setting]) -> Iterator[Constraint]:
    sides = [_linear(side, settings) for side in (tree.left, *tree.comparators)]
    for operator, (left, right) in zip(tree.ops, pairwise(sides), strict=True):
        if not isinstance(operator, ast.LtE | ast.GtE | ast.Eq):
            raise InputError("compare with <=, >= or ==, since a design may lie on the limit")
        excess = right - left if isinstance(operator, ast.GtE) else left - right
        yield Constraint(excess[:-1], -excess[-1], isinstance(operator, ast.Eq))


def _linear(node: ast.expr, settings: Mapping[str, Setting]) -> np.ndarray:
    """Each setting's weight in an expression, and last its constant."""
    unit = np.eye(len(settings) + 1)
    match node:
        case ast.Constant(value=int(number) | float(number)) if math.isfinite(number):
            return number * unit[-1]
        case ast.Name(id=name):
            if name not in settings:
                raise InputError(f"{name!r} is not a setting; {nearest(name, settings)}")
            if settings[name].options:
                raise InputError(f"{name} is a choice, which cannot be constrained")
            return unit[list(settings).index(name)]
        case ast.UnaryOp(op=ast.USub()):
            return -_linear(node.operand, settings)
        case ast.BinOp(op=operator):
            left, right = _linear(node.left, settings), _linear(node.right, settings)
            match operator:
                case ast.Add():
                    return left + right
                case ast.Sub():
                    return left - right
                case ast.Mult() if not left[:-1].any():
                    return left[-1] * right
                case ast.Mult() if not right[:-1].any():
                    return left * right[-1]
                case ast.Div() if right[-1] and not right[:-1].any():
                    return left / right[-1]
    raise InputError(f"{ast.unparse(node)} is not a sum of settings times numbers")
