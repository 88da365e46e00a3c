"""The description of a user's function, class or object. docs/stale-labels.md has the rules."""

import itertools
import sys
from collections.abc import Callable
from functools import partial
from types import FunctionType, MethodType

from smo_pyro.identity import format_1
from smo_pyro.identity.dependencies import Dependencies
from smo_pyro.identity.libraries import package_of
from smo_pyro.identity.origin import PACKAGE, is_users
from smo_pyro.identity.state import State

OWN_CODE, OWN_FILES = "own code", "own files"
MOST_PARTS = 200
MOST_PASSES = 8
NEVER_FOLLOWED = {PACKAGE, "pyro", "torch", "numpy", "scipy", *sys.stdlib_module_names}


class Own(dict[str, object]):
    """The JSON values that stand for something of the user's own, which they may vouch for."""

    in_format_1: Callable[[], list[object]]
    """The ways in which format 1 may have described the same thing."""


def describe_code(value: object, *, trained: bool = False) -> Own:
    """With `trained`, the weights of torch modules that will be trained are left out."""
    inner = value
    while isinstance(inner, partial | MethodType):
        inner = inner.func if isinstance(inner, partial) else inner.__func__
    named = inner if isinstance(inner, type | FunctionType) else type(inner)
    # A user may have installed the package that holds their simulator.
    package = package_of(named)
    followed = None if package in NEVER_FOLLOWED or is_users(package) else package
    state = State()
    for _ in range(MOST_PASSES):
        size, found = state.size, Dependencies(state, followed, trained)
        digest = found.of(value)
        if state.size == size:
            break
    parts = dict(itertools.islice(found.parts.items(), MOST_PARTS))
    name = getattr(inner, "__name__", named.__name__)
    own = Own({OWN_CODE: str(name), "digest": digest, "parts": parts})
    own.in_format_1 = lambda: [format_1.code_digest(value), format_1.describe(value)]
    return own
