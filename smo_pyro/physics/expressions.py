"""Arithmetic over tensor entries. The text is parsed into a tree and is never run as Python."""

import ast
import difflib
import re
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from types import ModuleType
from typing import Any

import numpy as np

from smo_pyro.physics import intervals
from smo_pyro.physics.capabilities import Array
from smo_pyro.physics.intervals import Interval
from smo_pyro.support.errors import InputError

MAX_LENGTH = 2000
MAX_DEPTH = 100

# Each operation on arrays, and on intervals.
OPERATIONS: dict[str, tuple[Callable, Callable]] = {
    "+": (np.add, intervals.add),
    "-": (np.subtract, intervals.subtract),
    "*": (np.multiply, intervals.multiply),
    "/": (np.divide, intervals.divide),
    "**": (np.power, intervals.power),
    "negative": (np.negative, intervals.negative),
    "abs": (np.abs, intervals.absolute),
    "sqrt": (np.sqrt, intervals.increasing(np.sqrt, start=0)),
    "log": (np.log, intervals.increasing(np.log, start=0)),
    "exp": (np.exp, intervals.increasing(np.exp)),
    "min": (np.minimum, intervals.increasing(np.minimum)),
    "max": (np.maximum, intervals.increasing(np.maximum)),
}
OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
}
GRAMMAR = "use tensor entries, numbers, + - * / **, brackets, abs, sqrt, log, exp, min and max"


@dataclass(frozen=True)
class Operation:
    name: str
    arguments: tuple["Expression", ...]


type Expression = float | str | Operation  # a number, an entry, or an operation


def parse(text: str, entries: Mapping[str, Expression]) -> Expression:
    """The tree of `text`. `entries` maps each accepted spelling to what it means."""
    if not isinstance(text, str):
        raise InputError(f'{text!r} is not text; write an expression in quotes, such as "a11".')
    if len(text) > MAX_LENGTH:
        raise InputError(f"it has {len(text)} characters; shorten it to {MAX_LENGTH}.")
    if "#" in text:  # Python would drop the rest in silence
        raise InputError(f"{text!r} holds a '#'; {GRAMMAR}.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(text.split()), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        if isinstance(error, RecursionError | MemoryError) or "too many nested" in str(error):
            raise _too_deep() from None
        raise InputError(f"{text!r} is not arithmetic; {GRAMMAR}.") from None
    if _depth(tree.body) > MAX_DEPTH:
        raise _too_deep()
    return _convert(tree.body, entries)


def evaluate(expression: Expression, entries: Mapping[str, np.ndarray]) -> np.ndarray:
    """The value for arrays of entries; not finite where the arithmetic is undefined."""
    with np.errstate(all="ignore"):
        return _fold(expression, entries, np.float64, lambda name: OPERATIONS[name][0])


def evaluate_in(xp: ModuleType, expression: Expression, entries: Mapping[str, Array]) -> Array:
    """The value by the array library `xp`, which may be torch. There must be some `entries`."""

    def rule(name: str) -> Callable:
        return getattr(xp, "pow" if name == "**" else OPERATIONS[name][0].__name__)

    return _fold(expression, entries, partial(xp.full_like, next(iter(entries.values()))), rule)


def entries_in(expression: Expression) -> set[str]:
    if isinstance(expression, Operation):
        return set().union(*map(entries_in, expression.arguments))
    return {expression} if isinstance(expression, str) else set()


def names_in(properties: Mapping[str, str]) -> set[str]:
    """The words in the properties' texts that are not themselves properties."""
    texts = " ".join(map(str, properties.values()))
    return set(re.findall(r"\w+", texts)) - set(properties)


def enclose(expression: Expression, entries: Mapping[str, Interval]) -> Interval:
    """An interval that holds every finite value for entries within their intervals."""
    with np.errstate(all="ignore"):
        return _fold(expression, entries, lambda x: (x, x), lambda name: OPERATIONS[name][1])


def _fold(
    expression: Expression, entries: Mapping[str, Any], number: Callable, rule: Callable
) -> Any:
    if isinstance(expression, str):
        return entries[expression]
    if not isinstance(expression, Operation):
        return number(expression)
    operation = rule(expression.name)
    values = [_fold(argument, entries, number, rule) for argument in expression.arguments]
    return operation(*values) if len(values) == 1 else reduce(operation, values)


def _depth(tree: ast.AST) -> int:
    level, depth = [tree], 0
    while level:
        children = (child for node in level for child in ast.iter_child_nodes(node))
        level, depth = [c for c in children if not isinstance(c, ast.expr_context)], depth + 1
    return depth


def _too_deep() -> InputError:
    return InputError(f"it is nested too deeply; keep its depth within {MAX_DEPTH} operations.")


def _convert(node: ast.expr, entries: Mapping[str, Expression]) -> Expression:
    def apply(name: str, *arguments: ast.expr) -> Operation:
        return Operation(name, tuple(_convert(argument, entries) for argument in arguments))

    match node:
        case ast.Constant(int() | float() as value) if not isinstance(value, bool):
            if abs(value) > sys.float_info.max:
                raise InputError("it holds a number too large for floating point; scale it down.")
            return float(value)
        case ast.Name(name) if name in entries:
            return entries[name]
        case ast.Name(name):
            raise _unknown_entry(name, entries)
        case ast.UnaryOp(ast.UAdd(), operand):
            return _convert(operand, entries)
        case ast.UnaryOp(ast.USub(), operand):
            return apply("negative", operand)
        case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
            return apply(OPERATORS[type(operator)], left, right)
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("it holds '^'; write powers with '**'.")
        case ast.Call(ast.Name("abs" | "sqrt" | "log" | "exp" as name), [argument], []):
            return apply(name, argument)
        case ast.Call(ast.Name("min" | "max" as name), [_, _, *_] as arguments, []):
            return apply(name, *arguments)
    raise InputError(f"{ast.unparse(node)!r} is not allowed; {GRAMMAR}.")


def _unknown_entry(name: str, entries: Mapping[str, Expression]) -> InputError:
    names = [meant if isinstance(meant, str) else given for given, meant in entries.items()]
    known = {entry.lower(): entry for entry in names}
    nearest = difflib.get_close_matches(name.lower(), known, n=1)
    hint = f" Did you mean {known[nearest[0]]}?" if nearest else ""
    geometric: tuple[str, ...] = ("fraction_", "area_", "chord_", "connected_", "triple_boundary")
    geometric += ("d10_", "d50_", "d90_")
    if name.startswith(geometric) and "fraction_0" not in entries:
        hint = " Add [physics.geometry] for it, or Geometry() in Python."
    return InputError(
        f"{name} is not a tensor entry of this physics, which has "
        f"{', '.join(dict.fromkeys(names))}.{hint}"
    )
