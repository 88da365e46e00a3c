"""Each bad input exits with 2, names its cause, and neither prints a traceback nor loads torch."""

import json

import numpy as np
import pytest
from launching import python

STUDY = """
[process]
shape = [8, 8]
volume_fraction = 0.5
[physics.thermal]
conductivity = [1.0, 50.0]
[physics.elastic]
youngs_modulus = [50.0, 1.0]
poisson_ratio = 0.3
[properties]
k = "a11"
[objective.box]
k = [8.5, 11.0]
[budget]
labels = 64
"""
BOX = "[objective.box]\nk = [8.5, 11.0]"
DENSITY = "[objective.density]\nmean = {k = 9, a22 = 8}\n"
PHYSICS = STUDY[STUDY.index("[physics.thermal]") : STUDY.index("[objective.box]")]

EDITS = [  # old text, new text, what the message must say
    ("[budget]", "[buget]", "'buget'; did you mean 'budget'"),
    ("labels", "lables", "'budget.lables'; did you mean 'labels'"),
    ("volume_fraction", "volume_fracton", "did you mean 'volume_fraction'"),
    ("conductivity", "Conductivity", "did you mean 'conductivity'"),
    ("physics.thermal", "physics.thermic", "did you mean 'thermal'"),
    ("objective.box", "objective.bx", "did you mean 'box'"),
    ("labels = 64", 'guide = "joint"', "above the first table"),
    ("labels = 64", "labels = 64,", "line 15"),
    ("labels = 64", "labels = 64\nlabels = 32", "line 16"),
    ("64", '"64"', "budget.labels is '64', which is text; write it without quotes"),
    ("64", "true", "budget.labels is True"),
    ("64", "64.5", "integer"),
    ("64", "-1", "budget.labels is -1"),
    ("64", "3", "too few"),
    ("64", "1e12", "10000000"),
    ("64", '64\nstart_from = "absent.nc"', "absent.nc does not exist"),
    ("64", '64\nstart_from = ["text.nc"]', "not a label set"),
    ("[8, 8]", "[8]", "shape"),
    ("[8, 8]", "[0, 8]", "shape"),
    ("[8, 8]", "[100000, 100000]", "limit"),
    ("shape", 'kind = "spectrum"\nshape', "did you mean 'spectral'"),
    ("shape", 'convention = "paper"\nshape', "convention"),
    ("shape", "phi = [1, 2]\nshape", "phi has 2 entries"),
    ("= 0.5", "= 50", "volume_fraction is 50"),
    ("= 0.5", "= [0.2, 0.3, 0.5]", "3 phases, but the physics has 2"),
    ("[1.0, 50.0]", "[-1.0, 50.0]", "conductivity holds -1"),
    ("[1.0, 50.0]", "[nan, 50.0]", "conductivity holds nan"),
    ("[1.0, 50.0]", "50.0", "one number for each phase"),
    ("[1.0, 50.0]", "[1, 2, 3]", "same number of phases"),
    ("[50.0, 1.0]", "[0, 0]", "youngs_modulus"),
    ("0.3", "0.5", "poisson_ratio holds 0.5"),
    ("0.3", '"0.3"', "remove the quotes"),
    ("= 0.3", "=\N{NO-BREAK SPACE}0.7", "poisson_ratio holds 0.7"),
    ("0.3", "-1", "poisson_ratio holds -1"),
    ("0.3", '0.3\nelement = "q9"', "'q9'"),
    ("poisson_ratio = 0.3", "", "physics.elastic.poisson_ratio is missing"),
    ('"a11"', '"a33"', "a33"),
    ('"a11"', '"a11 +"', "properties.k"),
    ('"a11"', "\"__import__('os')\"", "properties.k"),
    ('"a11"', f'"{"-" * 500}a11"', "properties.k"),
    ('"a11"', "11", "properties.k is 11"),
    ("[8.5, 11.0]", "[11.0, 8.5]", "reversed"),
    ("[8.5, 11.0]", "[8.5]", "[low, high]"),
    ("[8.5, 11.0]", "[nan, 9]", "[low, high]"),
    ("[8.5, 11.0]", '["a", 9]', "objective.box.k holds 'a'"),
    ("[8.5, 11.0]", "[60, inf]", "Voigt and Reuss"),
    ("[8.5, 11.0]", "[0, 0.9]", "Voigt and Reuss"),
    ("k = [", "kk = [", "'kk'"),
    (BOX, "", "[objective] is missing"),
    (BOX, f'[objective]\nutility = "own.py:f"\n{BOX}', "not box and utility"),
    (BOX, "[objective.target]\nvalues = {k = 60}", "Voigt and Reuss"),
    (BOX, "[objective.target]\nvalues = {a12 = 0}", "needs a scale"),
    (BOX, DENSITY, "covariance is missing"),
    (BOX, DENSITY + "covariance = [[1, 2], [2, 1]]", "not positive definite"),
    (BOX, DENSITY + "covariance = [[1, 0.1], [0, 1]]", "not symmetric"),
    (BOX, DENSITY + "covariance = [[1]]", "2 x 2"),
    (BOX, '[objective.density]\nsamples = "absent.csv"', "absent.csv"),
    (BOX, '[objective.density]\nsamples = "flat.csv"', "k is 9 in every row"),
    (BOX, '[objective]\nutility = "own.py"', "file.py:name"),
    (BOX, '[objective]\nutility = "own.py:utilty"', "did you mean 'utility'"),
    (BOX, '[objective]\nutility = "broken.py:f"', "broken.py, line 1"),
    ("[process]", 'model = "absent.py:model"\n[process]', "absent.py"),
    ("[process]", 'guide = "lowrang"\n[process]', "did you mean 'low-rank'"),
    ("[process]", 'preset = "fast"\n[process]', "paper"),
    ("[budget]", '[acquisition]\nrule = "best"\n[budget]', "'best'"),
    ("[budget]", "[surrogate]\nnetwork = 3\n[budget]", "surrogate.network is 3"),
    (PHYSICS, "", "[physics] is missing"),
    (PHYSICS, '[physics]\ncommand = "./solve -x"\n', "physics.command"),
    (PHYSICS, '[physics]\ncommand = ["./absent"]\n', "'./absent' is not found"),
    (PHYSICS, '[physics]\nfunction = "own.py:utility"\n', "own.py, line 2: KeyError"),
    (STUDY, "", "[process] is missing"),
]
COMMANDS = [
    ("run absent.toml --out run", "absent.toml"),
    ("run . --out run", "is a folder"),
    ("run image.npy --out run", "image.npy"),
    ("run good.toml", "--out"),
    ("run good.toml --out run --seed -1", "--seed"),
    ("sample good.toml -n 0 --out a.npy", "'0'"),
    ("sample good.toml -n 99999999999 --out a.npy", "limit"),
    ("sample good.toml --out a.gif", "a.gif"),
    ("verify good.toml -n many", "'many'"),
    ("label good.toml", "image files"),
    ("label good.toml absent.png", "absent.png"),
    ("label good.toml three.npy", "three.npy"),
    ("label good.toml image.npy --out a.xlsx", "a.xlsx"),
    ("label good.toml image.npy --out good.toml/a.csv", "cannot make the folder"),
    ("label good.toml image.npy --threshold half", "half"),
    ("label good.toml image.npy --phases 0,2", "leaves out 1"),
    ("label good.toml image.npy --picture a.gif", "a.gif"),
    ("label good.toml -n 5", "--out"),
    ("label good.toml -n 5 --out a.csv", "a.csv"),
    ("fit image.npy --out broken.py", "would be lost"),
]
CASES = [(f"run {index}.toml --out run", edit[2]) for index, edit in enumerate(EDITS)] + COMMANDS
DRIVER = """
import contextlib, io, json, sys
from smo_pyro.cli import main
outcomes = {}
for command in sys.argv[1:]:
    with contextlib.redirect_stdout(io.StringIO()) as out:
        with contextlib.redirect_stderr(io.StringIO()) as err:
            code = main(command.split())
    outcomes[command] = code, out.getvalue(), err.getvalue(), "torch" in sys.modules
print(json.dumps(outcomes))
"""


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bad")
    for index, (old, new, _) in enumerate(EDITS):
        assert STUDY.count(old) == 1
        (folder / f"{index}.toml").write_text(STUDY.replace(old, new))
    (folder / "good.toml").write_text(STUDY)
    (folder / "text.nc").write_text(STUDY)
    (folder / "own.py").write_text("def utility(kappa): pass\n{}[0]\n")
    (folder / "broken.py").write_text("def f(:\n")
    (folder / "flat.csv").write_text("k\n9\n9\n9\n9\n")
    np.save(folder / "image.npy", np.eye(8))
    np.save(folder / "three.npy", np.arange(9).reshape(3, 3) % 3)
    run = python("-c", DRIVER, "--help", *(command for command, _ in CASES), cwd=folder)
    assert run.returncode == 0, run.stderr
    assert not (folder / "run").exists()
    return json.loads(run.stdout)


@pytest.mark.parametrize(("command", "cause"), CASES)
def test_refusal(outcomes, command, cause):
    code, out, err, imported_torch = outcomes[command]
    assert (code, out, imported_torch) == (2, "", False)
    assert cause in err
    if command.split()[1][0].isdigit():
        assert err.startswith(f"smo-pyro: error: {command.split()[1]}: ")
        assert err.count("\n") == 1


def test_help(outcomes):
    code, out, _, imported_torch = outcomes["--help"]
    assert (code, imported_torch) == (0, False)
    assert all(command in out for command in ("run", "sample", "label", "verify", "fit"))
