"""A changed constant is always noticed. Comments, layout and use change nothing."""

import itertools
import json
import sys
import tempfile
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import python

from smo_pyro import FunctionSimulator, InputError
from smo_pyro.api.label import label
from smo_pyro.identity.changes import changes
from smo_pyro.identity.code import describe_code
from smo_pyro.identity.origin import is_users_file
from smo_pyro.labels.label_set import read_label_set

IMPORTS = """import collections, dataclasses, enum, functools, logging, threading, types, typing
import numpy as np
"""
# Each puts the expression $ somewhere, and reads it back. @N is a fresh name.
HIDING_PLACES = [
    ("", "$"),
    ("@N = $", "@N"),
    ("@N = {'a': [1.0, {'b': ($,)}]}", "@N['a'][1]['b'][0]"),
    ("@N = [[$, 0], [0, 1]]", "sum(row[0] for row in @N)"),
    ("@N = types.SimpleNamespace(k=$)", "@N.k"),
    ("@N = np.array([[1.0, $]])", "@N[0, 1]"),
    ("@N = {$}", "max(@N)"),
    ("@N = lambda: $", "@N()"),
    ("@N = [lambda: 0, lambda: (lambda: $)][1]()", "@N()"),
    ("def @N(k=$): return k", "@N()"),
    ("def @N(*, k=$): return k", "@N()"),
    ("def @N():\n    def inner(): return $\n    return inner()", "@N()"),
    ("def @N_(k): return lambda: k\n@N = @N_($)", "@N()"),
    ("def @N(): return @N.k\n@N.k = $", "@N()"),
    ("@functools.cache\ndef @N(): return $", "@N()"),
    ("@np.vectorize\ndef @N(x): return x * $", "float(@N(1.0))"),
    ("@N = functools.partial(max, -1e9, $)", "@N()"),
    ("@dataclasses.dataclass\nclass @N: k: float = $", "@N().k"),
    ("@dataclasses.dataclass(slots=True)\nclass @N_: k: float\n@N = @N_($)", "@N.k"),
    (
        "@dataclasses.dataclass\nclass @N:\n"
        "    k: list = dataclasses.field(default_factory=lambda: [$])",
        "@N().k[0]",
    ),
    ("class @N(typing.NamedTuple): k: float = $", "@N().k"),
    ("class @N(enum.Enum): K = $", "@N.K.value"),
    ("class @N_: k = $\nclass @N(@N_): pass", "@N().k"),
    ("class @N:\n    @staticmethod\n    def k(): return $", "@N.k()"),
    ("class @N_:\n    @functools.cached_property\n    def k(self): return $\n@N = @N_()", "@N.k"),
    (
        "class @N_:\n    calls = 0\n    def set(self, k): self._k = k\n"
        "    def get(self):\n        self.calls += 1\n        return self._k\n"
        "@N = @N_()\n@N.set($)",
        "@N.get()",
    ),
    (
        "class @N_:\n    def __init__(self, f): functools.update_wrapper(self, f)\n"
        "    def __call__(self): return self.__wrapped__()\n@@N_\ndef @N(): return $",
        "@N()",
    ),
    (
        "def @N_(f):\n    seen = {}\n    def kept(x):\n        if x not in seen: seen[x] = f(x)\n"
        "        return seen[x]\n    return kept\n@@N_\ndef @N(x): return $",
        "@N(0)",
    ),
    ("@N_ = {'k': $, 'n': 0}\ndef @N():\n    @N_['n'] += 1\n    return @N_['k']", "@N()"),
    ("@N_ = {0: $}\ndef @N(x):\n    @N_[x + 1] = x\n    return @N_[x]", "@N(0)"),
    ("@N_ = None\ndef @N():\n    global @N_\n    @N_ = @N_ or $\n    return @N_", "@N()"),
    ("@N_ = {'k': $}\ndef @N():\n    p = dict(@N_)\n    p['k'] *= 1\n    return p['k']", "@N()"),
    (
        "class @N_:\n    def __init__(self, k): self.update(k)\n"
        "    def update(self, k): self.k = k\n"
        "    def get(self):\n        {}.update()\n        return self.k\n@N = @N_($)",
        "@N.get()",
    ),
    ("A@N, B@N = [0], [$]", "(B@N if len(A@N) else A@N)[0]"),
]
NEIGHBOURS = [
    ("import @N", "@N.value()"),
    ("from @N import value as @N", "@N()"),
    ("import @N", "getattr(@N, 'value')()"),
    ("def @N():\n    from @N import value\n    return value()", "@N()"),
]
IMAGES = np.ones((2, 2, 2), np.uint8)
numbers = itertools.count()


def load(text, folder=None):
    """Its `f`; from a file in `folder`, or else without any source."""
    module = ModuleType(f"generated_{next(numbers)}")
    sys.modules[module.__name__] = module
    if folder is not None:
        module.__file__ = str(folder / f"{module.__name__}.py")
        Path(module.__file__).write_text(IMPORTS + text)
    exec(compile(IMPORTS + text, getattr(module, "__file__", "<text>"), "exec"), vars(module))
    return module.f


def digest(function):
    return describe_code(function)["digest"]


def generated(root, places, neighbour, constant, comment=""):
    """A simulator that finds `constant` through each of `places` in turn."""
    folder, text, found = Path(tempfile.mkdtemp(dir=root)), "", repr(constant)
    for depth, (setup, use) in enumerate(places):
        text += f"{comment}\n{setup.replace('$', found)}  {comment}\n".replace("@N", f"n{depth}")
        found = use.replace("$", found).replace("@N", f"n{depth}")
    if neighbour:
        (folder / "beside.py").write_text(f"{IMPORTS}{text}def value(): return {found}")
        text, found = (part.replace("@N", "beside") for part in neighbour)
    sys.modules.pop("beside", None)
    sys.path.insert(0, str(folder))
    layout = f"return {found}"
    if comment:
        layout = f"\n    'A docstring.'\n    return (\n{found}  {comment}\n)"
    return FunctionSimulator(load(f"{text}\ndef f(image): {layout} * image.mean()", folder), "k")


@pytest.mark.usefixtures("in_process")
@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from(HIDING_PLACES), min_size=1, max_size=4),
    st.none() | st.sampled_from(NEIGHBOURS),
    st.lists(st.integers(1, 10**6), min_size=2, max_size=2, unique=True),
)
def test_no_label_is_stale_and_none_is_lost(tmp_path_factory, places, neighbour, constants):
    root, (first, second) = tmp_path_factory.mktemp("generated"), np.divide(constants, 8).tolist()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "path", list(sys.path))
        simulator = generated(root, places, neighbour, first)
        assert label(simulator, IMAGES, root / "set.nc")["k"].tolist() == [first] * 2
        assert len(read_label_set(root / "set.nc", simulator)) == 2  # now that it has run
        commented = generated(root, places, neighbour, first, "# a comment")
        assert len(read_label_set(root / "set.nc", commented)) == 2
        with pytest.raises(InputError, match="other physics"):
            read_label_set(root / "set.nc", generated(root, places, neighbour, second))


@pytest.mark.parametrize(("setup", "use"), HIDING_PLACES)
def test_each_place_is_seen(setup, use, tmp_path):
    text = f"{setup}\ndef f(): return {use}".replace("@N", "n")
    for folder in (tmp_path, None):
        first, same, other = (load(text.replace("$", k), folder) for k in ("2.0", "2.0", "3.0"))
        assert same() == 2
        assert digest(first) == digest(same)
        if folder or "x + 1" not in setup:  # a table that gets written counts by its source
            assert digest(first) != digest(other)


@pytest.mark.parametrize(
    ("setup", "statement"),
    [
        ("s = 0", "global s; s += 1"),
        ("s = []", "s.append(x)"),
        ("s = []", "log = s; log.append(x)"),
        ("s = [0]", "s[-1] += 1"),
        ("s = {}", "s[(x, 1) if x else 0] = 1 if x else 2"),
        ("s = {}", "s.setdefault(x, []).append(x)"),
        ("s = collections.defaultdict(list)", "s[x].append(x)"),
        ("s = collections.Counter()", "s.update([x])"),
        ("s = {'log': [], 'k': 1}", "[s['log'].append(y) for y in (x, x)]"),
        ("s = np.zeros(3)", "s[:] = x"),
        ("s = np.zeros(3)", "s[0] += 1"),
        ("s = []\ndef note(what, to): to.append(what)", "note(x, to=s)"),
        ("def g(x, seen=set()): seen.add(x)", "g(x)"),
        ("def g(x): g.calls = getattr(g, 'calls', 0) + 1", "g(x)"),
        ("def m():\n n = 0\n def g():\n  nonlocal n; n += 1\n return g\ng = m()", "g()"),
        ("class S:\n n = 0\n def __init__(self): S.n += 1", "S()"),
        ("class S:\n n = 0\n def go(self): type(self).n += 1\ns = S()", "s.go()"),
        ("class S:\n def go(self, x): setattr(self, 'last', x)\ns = [S()]", "s[0].go(x)"),
        ("class S:\n def a(s, g, n): return n and s.a(s.a, n - 1)\ns = S()", "s.a(s.a, x)"),
        ("s = np.random.default_rng()", "s.normal()"),
        ("s = logging.getLogger('s'); lock = threading.Lock()", "s.debug(x); lock.acquire(False)"),
    ],
)
def test_what_changes_as_it_runs_does_not_count(setup, statement):
    used, fresh = (load(f"{setup}\ndef f(x):\n    {statement}") for _ in range(2))
    before = digest(used)
    used(1), used(2)
    assert before == digest(used) == digest(fresh)


def test_libraries_objects_count_by_their_data():
    for text in (
        "import torch\nk = torch.tensor([$])",
        "import torch\nk = torch.nn.Linear(1, 1, bias=False)\nk.weight.data[:] = $",
        "import torch\nk = torch.no_grad()(lambda: $)",
        "import torch\nk = torch.distributions.LogNormal(0.0, $)",
        "import scipy.interpolate\nk = scipy.interpolate.CubicSpline([0, 1, 2], [0, 1, $])",
        "import scipy.sparse\nk = scipy.sparse.csr_array([[$]])",
        "import pandas\nk = pandas.DataFrame({'a': [$]})",
        "import pydantic\nclass K(pydantic.BaseModel): a: float = $\nk = K()",
        "import smo_pyro as smo\nk = smo.Homogenizer([smo.Thermal([1, $])])",
        "import fractions\nk = fractions.Fraction($)",
    ):
        first, same, other = (
            digest(load(text.replace("$", k) + "\ndef f(): return k"))
            for k in ("2.0", "2.0", "3.0")
        )
        assert first == same != other, text


def test_library_functions_count_by_their_names():
    assert len({digest(f) for f in (np.sum, np.mean, np.sin, np.cos, max, min)}) == 6


def test_a_package_that_pip_put_in_any_folder_is_a_library(tmp_path):
    (tmp_path / "lib-1.dist-info").mkdir()
    (tmp_path / "lib-1.dist-info/RECORD").write_text("lib/__init__.py,,")
    assert not is_users_file(str(tmp_path / "lib/inner.py"))
    assert is_users_file(str(tmp_path / "mine.py"))


def test_only_what_is_read_counts_and_the_change_is_named(tmp_path):
    text = "args = types.SimpleNamespace(k=%d, budget=%d)\nf, rest = lambda: args.k, %d"
    stored = json.loads(json.dumps(describe_code(load(text % (1, 64, 64), tmp_path))))
    assert not list(changes(stored, describe_code(load(text % (1, 128, 128), tmp_path))))
    (change,) = changes(stored, describe_code(load(text % (2, 64, 64), tmp_path)))
    assert change.cause == "args.k has changed"


def test_the_code_that_runs_counts_and_not_a_file_that_was_edited_since(tmp_path):
    old, new = (load(f"def f(): return {k}1234", tmp_path) for k in (1, 2))
    Path(old.__code__.co_filename).write_text(Path(new.__code__.co_filename).read_text())
    assert digest(old) != digest(new)


def test_the_last_bits_of_an_array_do_not_count():
    array = np.exp(np.linspace(0, 1, 50))
    assert digest(array) == digest(np.nextafter(array, 9)) != digest(array * (1 + 1e-8))


def test_another_process_and_another_folder_agree(tmp_path):
    text = (
        "from pathlib import Path\nfrom smo_pyro.identity.code import describe_code\n"
        "DATA, KINDS = Path(__file__).parents[1] / 'data', {'a', 'b', 'c'}\n"
        "def f(x): return DATA, __file__, KINDS, x in {'d', 'e', 'f'}, object\n"
        "print(describe_code(f))"
    )
    printed = []
    for name in "12":
        (folder := tmp_path / name / "code").mkdir(parents=True)
        (folder / "own.py").write_text(text)
        printed.append(python(folder / "own.py", PYTHONHASHSEED=name).stdout)
    assert printed[0] == printed[1] != ""


def test_the_mask_of_an_array_counts():
    text = "K = np.ma.masked_less([5.0, 20.0, 60.0], %d)\ndef f(image): return K.mean()"
    assert digest(load(text % 10)) == digest(load(text % 15)) != digest(load(text % 50))


def test_the_default_of_a_dict_counts():
    text = "K = collections.defaultdict(lambda: %d)\ndef f(image): return K['k']"
    assert digest(load(text % 10)) == digest(load(text % 10)) != digest(load(text % 50))
