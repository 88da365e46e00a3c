"""Digests of code that comments, formatting, docstrings and annotations do not change."""

import ast
import dis
import hashlib
import linecache
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType

type Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda

IDLE = {"NOP", "RESUME", "EXTENDED_ARG", "PUSH_NULL", "NOT_TAKEN"}
UNREAD = {"annotation", "returns", "type_comment", "kind", "ctx"}


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:16]


def parsed(text: str | bytes) -> ast.Module:
    with warnings.catch_warnings(action="ignore"):  # Python gives them when it runs the code
        return ast.parse(text)


def syntax_digest(*nodes: ast.AST) -> str:
    return digest(_plain(list(nodes)))


@lru_cache(maxsize=4096)
def function_digest(code: CodeType) -> str:
    """From the syntax tree, which every Python agrees on; without the source, from bytecode."""
    node = _definition(code)
    if node is None:
        return digest(_instructions(code))
    # Defaults and decorators count by their values.
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return digest(arguments, _plain([node.args.vararg, node.args.kwarg]), _plain(node.body))


def assignments(file: str, name: str) -> list[ast.stmt]:
    """The statements outside any function that give `name`, or a part of it, a value."""
    tree, _ = _compiled(source_of(file))
    found, nodes = list[ast.stmt](), list[ast.AST](reversed(tree.body))
    while nodes:
        match node := nodes.pop():
            case ast.Assign(targets=targets) if name in _roots(targets):
                found.append(node)
            case ast.AnnAssign(target=target) if name in _roots([target]):
                found.append(node)
            case ast.If() | ast.With() | ast.Try():
                nodes += reversed(list(ast.iter_child_nodes(node)))
    return found


def source_of(file: str) -> str:
    linecache.checkcache(file)
    return "".join(linecache.getlines(file))


def codes_of_file(file: str) -> list[CodeType]:
    return _compiled(source_of(file))[1]


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """It, and every function, lambda and generator inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def _roots(targets: list[ast.expr]) -> Iterator[str]:
    for target in targets:
        match target:
            case ast.Name():
                yield target.id
            case ast.Attribute() | ast.Subscript():
                yield from _roots([target.value])
            case ast.Tuple():
                yield from _roots(target.elts)


def _plain(node: object) -> object:
    """Empty fields are left out, since later Pythons have more of them."""
    if isinstance(node, list):
        return [_plain(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if not isinstance(node, ast.AST):
        return node
    fields = [(name, value) for name, value in ast.iter_fields(node) if name not in UNREAD]
    return type(node).__name__, [(k, _plain(v)) for k, v in fields if v is not None and v != []]


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


@lru_cache(maxsize=64)
def _compiled(text: str) -> tuple[ast.Module, list[CodeType]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
            return tree, list(codes_in(compile(tree, "", "exec", dont_inherit=True)))
    except (SyntaxError, ValueError):
        return ast.Module([], []), []


def _definition(code: CodeType) -> Definition | None:
    """The file may have been edited since it ran, so only a match in the bytecode counts."""
    tree, codes = _compiled(source_of(code.co_filename))
    running = _instructions(code)
    namesakes = [other for other in codes if other.co_name == code.co_name]
    namesakes.sort(key=lambda other: other != code)
    twin = next((other for other in namesakes if _instructions(other) == running), None)
    if twin is None:
        return None
    found: Definition | None = None
    for node in ast.walk(tree):  # outer nodes come first, and the innermost lambda is wanted
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) and node.name == twin.co_name:
            if min(n.lineno for n in [node, *node.decorator_list]) == twin.co_firstlineno:
                return node
        elif isinstance(node, ast.Lambda) and twin.co_name == "<lambda>" and _holds(node, twin):
            found = node
    return found


def _holds(node: ast.Lambda, code: CodeType) -> bool:
    body = node.body
    start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
    places = [i.positions for i in dis.get_instructions(code) if i.opname != "RETURN_VALUE"]
    spans = [
        ((p.lineno, p.col_offset), (p.end_lineno, p.end_col_offset))
        for p in places
        if p and p.end_col_offset
    ]
    return bool(spans) and all(start <= first and last <= end for first, last in spans)


def _instructions(code: CodeType) -> list[object]:
    kept = [i for i in dis.get_instructions(code) if i.opname not in IDLE]
    listed: list[object] = [code.co_varnames]
    for instruction in kept:
        value = instruction.argval
        if instruction.opcode in dis.hasjrel:
            value = sum(other.offset < value for other in kept)
        elif isinstance(value, CodeType):
            value = _instructions(value)
        elif isinstance(value, frozenset):
            value = sorted(map(repr, value))
        listed.append((instruction.opname, repr(value)))
    return listed
