"""Arithmetic on named settings, read from text that is never run as code. Imports no torch."""

import ast
import operator
import re
from collections.abc import Mapping
from functools import reduce
from keyword import iskeyword
from typing import TYPE_CHECKING

import numpy as np

from smo_pyro.process.setting import Setting
from smo_pyro.support.errors import InputError, nearest

if TYPE_CHECKING:
    from torch import Tensor

OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
OF_ONE = ("sqrt", "exp", "log", "log10", "abs")
OF_SEVERAL = {"min": "minimum", "max": "maximum"}
LONGEST_TEXT = 2000  # characters, which keeps the recursion over a formula shallow


def parse(text: str, settings: Mapping[str, Setting]) -> ast.expr | None:
    """The syntax tree, or None. A setting's name may hold spaces or signs, as in "cooling rate"."""
    if not isinstance(text, str) or len(text) > LONGEST_TEXT:
        return None
    awkward = [name for name in settings if iskeyword(name) or not name.isidentifier()]
    # Python would also respell some letters, such as the micro sign.
    awkward += [name for name in settings if name.isidentifier() and not name.isascii()]
    aliases = {}
    for index, name in enumerate(sorted(filter(None, awkward), key=len, reverse=True)):
        aliases[f"_setting_{index}"] = name
        text = re.sub(rf"(?<![\w.]){re.escape(name)}(?!\w)", f"_setting_{index}", text)
    text = text.replace("^", "**").replace("≤", "<=").replace("≥", ">=")
    try:
        tree = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError):
        return None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = aliases.get(node.id, node.id)
    return tree


def names_in(node: ast.expr, settings: Mapping[str, Setting]) -> set[str]:
    """The settings that a formula uses. Anything but arithmetic on them is refused."""
    match node:
        case ast.Constant(value=int(number) | float(number)) if abs(number) < 1e300:
            return set()
        case ast.Name(id=name):
            if name not in settings:
                raise InputError(f"{name!r} is not a setting; {nearest(name, settings)}")
            if settings[name].options:
                raise InputError(f"{name} is a choice, which cannot be constrained")
            return {name}
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return names_in(node.operand, settings)
        case ast.BinOp() if type(node.op) in OPERATORS:
            return names_in(node.left, settings) | names_in(node.right, settings)
        case ast.Call(func=ast.Name(id=name), args=[_, *others], keywords=[]):
            if name in (OF_SEVERAL if others else OF_ONE):
                return set().union(*(names_in(argument, settings) for argument in node.args))
    raise InputError(
        f"{ast.unparse(node)} is not allowed; use settings, numbers, + - * / **, and the functions "
        f"{', '.join([*OF_ONE, *OF_SEVERAL])}"
    )


def linear_form(node: ast.expr, names: list[str]) -> np.ndarray | None:
    """Each setting's weight in a formula, and last its constant; None if it is not linear."""
    unit = np.eye(len(names) + 1)
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return number * unit[-1]
        case ast.Name(id=name):
            return unit[names.index(name)]
        case ast.UnaryOp():
            form = linear_form(node.operand, names)
            return -form if form is not None and isinstance(node.op, ast.USub) else form
        case ast.BinOp():
            left, right = linear_form(node.left, names), linear_form(node.right, names)
            if left is not None and right is not None:
                return _combined(node.op, left, right)
    return None


def _combined(sign: ast.operator, left: np.ndarray, right: np.ndarray) -> np.ndarray | None:
    match sign:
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
    return None


def evaluate(node: ast.expr, names: list[str], numbers: "Tensor") -> "Tensor":
    """numbers (..., S) -> (...,), for a formula that `names_in` has accepted."""
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return numbers.new_full(numbers.shape[:-1], float(number))
        case ast.Name(id=name):
            return numbers[..., names.index(name)]
        case ast.UnaryOp():
            value = evaluate(node.operand, names, numbers)
            return -value if isinstance(node.op, ast.USub) else value
        case ast.BinOp():
            left, right = evaluate(node.left, names, numbers), evaluate(node.right, names, numbers)
            return OPERATORS[type(node.op)](left, right)
        case ast.Call(func=ast.Name(id=name)):
            arguments = [evaluate(argument, names, numbers) for argument in node.args]
            if name in OF_SEVERAL:
                return reduce(getattr(type(numbers), OF_SEVERAL[name]), arguments)
            return getattr(arguments[0], name)()
    raise ValueError(f"{ast.unparse(node)} is not a formula")
