"""Released names and signatures are a promise: this file may gain lines, but not lose them."""

import inspect
import re
from pathlib import Path

from toys import ROOT

import smo_pyro as smo
from smo_pyro import images, report
from smo_pyro.report import figures

DOCS = (ROOT / "docs/api.md").read_text()
PINNED = Path(__file__).with_name("public_api.txt")


def signature(name, thing):
    parameters = inspect.signature(thing).parameters.values()
    bare = [
        p.replace(annotation=p.empty, default=p.default if _is_plain(p.default) else ...)
        for p in parameters
    ]
    return f"{name}{inspect.Signature(bare)}".replace("Ellipsis", "...")


def _is_plain(default):
    return default in (None, inspect.Parameter.empty) or isinstance(
        default, int | float | str | tuple
    )


def surface():
    for module in (smo, images, report, figures):
        for name in module.__all__:
            thing, full = getattr(module, name), f"{module.__name__}.{name}"
            if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
                yield full
                continue
            yield signature(full, thing)
    for owner, name in re.findall(r"`([A-Z]\w+)\.(\w+)", DOCS):
        cls, full = getattr(smo, owner), f"smo_pyro.{owner}.{name}"
        member = getattr(cls, name, None)
        if inspect.isfunction(member) or inspect.ismethod(member):
            yield signature(full, member)
        else:
            assert member is not None or name in cls.__dataclass_fields__, full
            yield full


def test_the_public_api_is_as_pinned():
    assert PINNED.read_text().splitlines() == sorted(set(surface()))


def test_the_docs_list_every_public_name():
    listed = set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", DOCS))))
    assert {*smo.__all__, *images.__all__, *report.__all__, *figures.__all__} <= listed


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted(set(surface()))) + "\n")
