"""What a function reads, writes and calls, from its bytecode, since it may have no source."""

import dis
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import lru_cache
from types import CodeType
from typing import NamedTuple, Self

ANY = ...  # an index that is computed
FAST_LOADS = ("LOAD_FAST", "LOAD_DEREF")
KEEP_THE_TOP = (
    *("POP_", "JUMP", "STORE_", "DELETE_", "RETURN_", "END_", "NOP", "NOT_TAKEN"),
    *("EXTENDED_ARG", "RESUME", "MAKE_CELL", "COPY_FREE_VARS"),
)


class Step(NamedTuple):
    key: object
    is_attribute: bool


@dataclass(frozen=True)
class Place:
    """Such as `settings.moduli[0]`."""

    scope: str  # "global", "free", "argument" or "import"
    name: str
    steps: tuple[Step, ...] = ()

    def then(self, key: object, is_attribute: bool = True) -> Self:
        return replace(self, steps=(*self.steps, Step(key, is_attribute)))

    def __str__(self) -> str:
        steps = (f".{key}" if is_attribute else f"[{key!r}]" for key, is_attribute in self.steps)
        return self.name + "".join(steps)


class Constant(NamedTuple):
    value: object


type Operand = Place | Constant | None


class Call(NamedTuple):
    function: Place
    arguments: list[Operand]
    keywords: dict[str, Operand]


@dataclass
class Usage:
    reads: Counter[Place] = field(default_factory=Counter)
    """Positive where a place is used as a whole, and not only on the way to a part of it."""
    writes: list[Place] = field(default_factory=list)
    calls: list[Call] = field(default_factory=list)
    words: set[str] = field(default_factory=set)
    """Every name and text in it."""


@lru_cache(maxsize=4096)
def usage_of(code: CodeType) -> Usage:
    """That of its inner functions too."""
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    variables = {name: Place("argument", name) for name in arguments}
    variables |= {name: Place("free", name) for name in code.co_freevars}
    reader = _Reader(Usage(), variables)
    reader.read(code)
    return reader.usage


class _Reader:
    """Runs the bytecode once from top to bottom, on a stack of places in place of values."""

    def __init__(self, usage: Usage, variables: dict[str, Place]) -> None:
        self.usage, self._variables = usage, variables
        self._stack: list[Operand] = []
        self._keywords: tuple[str, ...] = ()

    def read(self, code: CodeType) -> None:
        self.usage.words.update(code.co_names, (c for c in code.co_consts if isinstance(c, str)))
        at_jump: dict[int, list[Operand]] = {}
        for instruction in dis.get_instructions(code):
            if instruction.offset in at_jump:
                self._merge(at_jump[instruction.offset])
            if instruction.opcode in dis.hasjrel:
                size = len(self._stack) + _effect(instruction, jump=True)
                at_jump[instruction.argval] = [*self._stack, None, None][: max(size, 0)]
            if instruction.opname == "KW_NAMES":
                self._keywords = code.co_consts[instruction.arg or 0]
            elif not (self._load(instruction) or self._store(instruction)):
                self._other(instruction)
        for inner in code.co_consts:
            if isinstance(inner, CodeType):
                shared = {k: v for k, v in self._variables.items() if k in inner.co_freevars}
                _Reader(self.usage, shared).read(inner)

    def _merge(self, other: list[Operand]) -> None:
        if len(other) != len(self._stack):
            self._stack = other  # only the jump leads here
        else:
            self._stack = [a if a == b else None for a, b in zip(self._stack, other, strict=True)]

    def _pop(self) -> Operand:
        return self._stack.pop() if self._stack else None

    def _push(self, operand: Operand, copies: int = 1) -> None:
        """What is about to be called takes two slots."""
        if isinstance(operand, Place):
            self.usage.reads[operand] += 1
        self._stack += [operand] * copies

    def _part(self, whole: Operand, key: object, is_attribute: bool) -> Place | None:
        if not isinstance(whole, Place):
            return None
        self.usage.reads[whole] -= 1
        return whole.then(key, is_attribute)

    def _item(self) -> Place | None:
        index = self._pop()
        return self._part(self._pop(), index.value if isinstance(index, Constant) else ANY, False)

    def _load(self, instruction: dis.Instruction) -> bool:
        name, value = instruction.opname, instruction.argval
        if name in ("LOAD_CONST", "LOAD_SMALL_INT"):
            self._push(Constant(value))
        elif name in ("LOAD_GLOBAL", "LOAD_NAME"):
            self._push(Place("global", value), _effect(instruction))
        elif name.startswith(FAST_LOADS):
            for variable in value if isinstance(value, tuple) else [value]:
                self._push(self._variables.get(variable))
        elif name == "LOAD_FROM_DICT_OR_DEREF":
            self._pop()
            self._push(self._variables.get(value))
        elif name == "LOAD_ATTR":
            self._push(self._part(self._pop(), value, True), 1 + _effect(instruction))
        elif name == "BINARY_SUBSCR" or (name == "BINARY_OP" and instruction.argrepr == "[]"):
            self._push(self._item())
        elif name == "IMPORT_NAME":
            self._import(value)
        elif name == "IMPORT_FROM":
            module = self._pop()
            self._stack += [module, module.then(value) if isinstance(module, Place) else None]
        else:
            return False
        return True

    def _import(self, module: str) -> None:
        """`import a.b` gives a, and `from a.b import c` looks into a.b."""
        names, level = self._pop(), self._pop()
        dots = level.value if isinstance(level, Constant) else 0
        assert isinstance(dots, int)
        if names == Constant(None):
            module = module.partition(".")[0]
        self._stack.append(Place("import", "." * dots + module))

    def _store(self, instruction: dis.Instruction) -> bool:
        name, value = instruction.opname, instruction.argval
        action, _, target = name.partition("_")
        written = None
        if action not in ("STORE", "DELETE") or target == "NAME":
            return False
        if target == "GLOBAL":
            written = Place("global", value)
        elif target == "ATTR":
            written = self._part(self._pop(), value, True)
        elif target == "SUBSCR":
            written = self._item()
        elif target == "SLICE":
            del self._stack[-2:]
            written = self._part(self._pop(), ANY, False)
        elif target == "DEREF" and self._variables.get(value) == Place("free", value):
            written = Place("free", value)
        else:
            if action == "STORE":
                self._assign(value if isinstance(value, tuple) else (value,), "LOAD" in target)
            return True
        if written is not None:
            self.usage.writes.append(written)
        if action == "STORE":
            self._pop()
        return True

    def _assign(self, variables: tuple[str, ...], loads_the_last: bool) -> None:
        for variable in variables[:-1] if loads_the_last else variables:
            self._variables.pop(variable, None)
            if isinstance(operand := self._pop(), Place):
                self._variables[variable] = operand
        if loads_the_last:
            self._push(self._variables.get(variables[-1]))

    def _other(self, instruction: dis.Instruction) -> None:
        name, count = instruction.opname, instruction.arg or 0
        if name == "COPY" and len(self._stack) >= count:
            self._push(self._stack[-count])
        elif name == "SWAP" and len(self._stack) >= count:
            self._stack[-1], self._stack[-count] = self._stack[-count], self._stack[-1]
        elif name in ("CALL", "CALL_KW"):
            if name == "CALL_KW" and isinstance(names := self._pop(), Constant):
                assert isinstance(names.value, tuple)
                self._keywords = names.value
            self._call(count)
        elif name == "PUSH_NULL":
            self._stack.append(None)
        else:
            size = max(0, len(self._stack) + _effect(instruction))
            self._stack = (self._stack + [None] * size)[:size]
            if size and not name.startswith(KEEP_THE_TOP):
                self._stack[-1] = None

    def _call(self, count: int) -> None:
        given = [self._pop() for _ in range(count)][::-1]
        upper = self._pop()
        function = self._pop() or upper
        split, result = count - len(self._keywords), None
        if isinstance(function, Place):
            keywords = dict(zip(self._keywords, given[split:], strict=True))
            self.usage.calls.append(Call(function, given[:split], keywords))
            if function == Place("global", "type") and given and isinstance(given[0], Place):
                result = given[0].then("__class__")
        self._stack.append(result)
        self._keywords = ()


def _effect(instruction: dis.Instruction, jump: bool = False) -> int:
    return dis.stack_effect(instruction.opcode, instruction.arg, jump=jump)
