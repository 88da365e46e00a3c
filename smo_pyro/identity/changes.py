"""How a description differs from a stored one, and whether the user may vouch for that."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from smo_pyro.identity.code import OWN_CODE, OWN_FILES, Own
from smo_pyro.identity.description import Fields


class Change(NamedTuple):
    key: str
    old: Any
    new: Any
    cause: str = ""
    """Given for a change to the user's own code or files, and for no other."""

    def __str__(self) -> str:
        if self.cause:
            return f"{self.key}: {self.cause}"
        return f"{self.key} was {_shown(self.old)} and is now {_shown(self.new)}"


def changes(old: Any, new: Any, key: str = "") -> Iterator[Change]:
    """`old` comes from a file, and `new` straight from `describe`."""
    if isinstance(new, Own):
        if cause := _cause(old, new):
            yield Change(key, old, new, cause if _was_own(old) else "")
    elif isinstance(old, dict) and isinstance(new, dict) and not _is_own(old):
        optional = new.at_default if isinstance(new, Fields) else frozenset()
        for name in old | new:
            if name in old or name not in optional:
                yield from changes(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif _are_tables(old) and _are_tables(new) and len(old) == len(new):
        for before, now in zip(old, new, strict=True):
            yield from changes(before, now, key)
    elif old != new:
        own = key.rpartition(".")[2] == "command" and old is not None and new is not None
        yield Change(key, old, new, f"it was {_shown(old)} and is now {_shown(new)}" if own else "")


def first_refused(found: Iterator[Change], keep_labels: bool) -> Change | None:
    """A change that nobody can vouch for comes first, so that the advice is right."""
    refused = [change for change in found if not (keep_labels and change.cause)]
    return min(refused, key=lambda change: bool(change.cause), default=None)


def advice(change: Change) -> str:
    """The end of a refusal."""
    if not change.cause:
        return ""
    return (
        ". If that change leaves the stored labels true, say so with --keep-labels "
        "(in Python, keep_labels=True)"
    )


def to_store(old: Any, new: Any) -> Any:
    """`new` as plain JSON values, less the files that a program has made since `old`."""
    if isinstance(old, dict) and isinstance(new, dict) and old.get("command") == new.get("command"):
        if OWN_FILES in old and OWN_FILES in new:
            files = new[OWN_FILES].items()
            return {OWN_FILES: {n: d for n, d in files if n in old[OWN_FILES] or n.endswith(".py")}}
        return {name: to_store(old.get(name), part) for name, part in new.items()}
    return json.loads(json.dumps(new))


def _cause(old: Any, new: Any) -> str:
    if not _is_own(old):
        if any(_matches_format_1(old, described) for described in new.in_format_1()):
            return ""
        return "your code or files have changed (format 1 also counted comments and layout)"
    if OWN_FILES in new:
        before, now = old.get(OWN_FILES, {}), new[OWN_FILES]
    elif old.get("digest") == new["digest"]:
        return ""
    else:
        before, now = old.get("parts", {}), new["parts"]
    for name, digest in before.items():
        if now.get(name, digest) != digest:
            return f"{name} has changed"
    if OWN_FILES in new:
        return next(
            (f"{name} is gone, or no longer used" for name in before if name not in now), ""
        )
    return f"{new[OWN_CODE]}, or something that it uses, has changed"


def _matches_format_1(old: Any, described: Any) -> bool:
    if not (isinstance(old, dict) and isinstance(described, dict)):
        return old == described
    # A built-in object inside it may have gained fields.
    names = old if "type" in old else old | described
    return all(_matches_format_1(old.get(name), described.get(name)) for name in names)


def _is_own(described: object) -> bool:
    return isinstance(described, dict) and (OWN_CODE in described or OWN_FILES in described)


def _was_own(old: object) -> bool:
    """Format 1 wrote a digest after the name of a user's code, and none for a built-in piece."""
    if isinstance(old, dict) and "type" in old:
        return _was_own(old["type"])
    if isinstance(old, str):
        return len(last := old.rpartition(" ")[2]) == 16 and set(last) <= set("0123456789abcdef")
    return isinstance(old, dict)


def _are_tables(described: object) -> bool:
    return isinstance(described, list) and any(isinstance(item, dict) for item in described)


def _shown(described: Any) -> str:
    if isinstance(described, dict) and OWN_CODE in described:
        return f"your own {described[OWN_CODE]}"
    return f"{described!r:.120}"
