"""The homogenizer's interface, and what it refuses."""

import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.problems import Elastic, LinearProblem, Thermal
from smo_pyro.support.errors import InputError

THERMAL, ELASTIC = Thermal([1, 50]), Elastic([50, 1], 0.3)
IMAGES = np.random.default_rng(0).integers(2, size=(3, 6, 5))
LABEL_A_LAMINATE = """
from smo_pyro.physics.homogenizer import Homogenizer, Thermal
print(round(Homogenizer([Thermal([1, 3])])([[[0, 1]] * 9])[0, 0], 9))
"""


def python(code, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def test_named_properties_follow_the_entries():
    properties = {"a11": "a11", "stiffness": "(C1111 + C2211) / 2"}
    homogenizer = Homogenizer([THERMAL, ELASTIC], properties)
    assert " ".join(homogenizer.outputs) == (
        "a11 a12 a22 C1111 C1122 C1112 C2222 C2212 C1212 stiffness"
    )
    assert homogenizer.names == ("a11", "stiffness")
    labels = homogenizer(IMAGES)
    assert_allclose(labels[:, -1], (labels[:, 3] + labels[:, 4]) / 2)
    assert_array_equal(pickle.loads(pickle.dumps(homogenizer))(IMAGES.astype(float)), labels)


def test_bounds_are_the_means_and_carry_over_to_properties():
    bounds = Homogenizer([THERMAL], {"resistance": "1 / a11"}).bounds([0.7, 0.3])
    assert_allclose(bounds["a22"], (1 / 0.706, 15.7))
    assert_allclose(bounds["resistance"], (1 / 15.7, 0.706))


def test_the_description_holds_the_physics_alone():
    description = Homogenizer([THERMAL, ELASTIC]).describe()
    same = [Thermal((1.0, 50.0), "Periodic", "Q1"), Elastic([50, 1], [0.3, 0.3])]
    assert json.loads(json.dumps(description)) == description
    assert Homogenizer(same, {"k": "a11"}, solver="petsc").describe() == description
    assert Homogenizer([THERMAL, Elastic([50, 1], 0.3, "stress")]).describe() != description


def test_checking_a_study_imports_no_heavy_library():
    code = """
import sys
from smo_pyro.physics.homogenizer import Homogenizer, Thermal
homogenizer = Homogenizer([Thermal([1, 3])], {"k": "a11"})
homogenizer.bounds([0.5, 0.5]), homogenizer.describe()
print([name for name in ("torch", "dolfinx", "ufl", "scipy", "mpi4py") if name in sys.modules])
"""
    assert python(code).communicate()[0].strip() == "[]"


def test_a_missing_compiler_is_named(tmp_path):
    process = python(LABEL_A_LAMINATE, XDG_CACHE_HOME=str(tmp_path), CC=str(tmp_path / "absent"))
    message = process.communicate()[0].splitlines()[-1]
    assert "RunError" in message
    assert "needs a C compiler" in message


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Thermal([1, -2]), "conductivity holds -2"),
        (lambda: Thermal([0, 0]), "0 in every phase"),
        (lambda: Thermal([1, np.nan]), "not a finite number"),
        (lambda: Thermal([1, "2"]), "not a finite number"),
        (lambda: Thermal(5), "one number for each phase"),
        (lambda: Thermal([5]), "2 to 256 phases"),
        (lambda: Thermal([1, 1e13]), "contrast above"),
        (lambda: Thermal([1e200, 2e200]), "use units"),
        (lambda: Thermal([1, 2], "free"), "boundary is 'free'"),
        (lambda: Thermal([1, 2], element="q2"), "element is 'q2'"),
        (lambda: Elastic([1, np.inf], 0.3), "youngs_modulus holds inf"),
        (lambda: Elastic([1, 2], 0.5), "poisson_ratio holds 0.5"),
        (lambda: Elastic([1, 2], [0.3, -1]), "poisson_ratio holds -1"),
        (lambda: Elastic([1, 2], 0.6, "stress"), "poisson_ratio holds 0.6"),
        (lambda: Elastic([1, 2], [0.1, 0.2, 0.3]), "has 3 values but youngs_modulus has 2"),
        (lambda: LinearProblem("k", {"k": [1, 2]}), "give a function"),
        (lambda: LinearProblem(print, {}), "map each argument"),
        (lambda: LinearProblem(print, {"k": [1, 2], "m": [1, 2, 3]}), "k has 2, m has 3"),
        (lambda: LinearProblem(print, {"k": [1, 2]}, unknown=("e", "e")), "different fields"),
        (lambda: Homogenizer([]), "at least one"),
        (lambda: Homogenizer([THERMAL, THERMAL]), "both give a11"),
        (lambda: Homogenizer([Thermal([1, 2, 3]), ELASTIC]), "thermal has 3 and elastic has 2"),
        (lambda: Homogenizer([THERMAL], solver="fft"), "in 2-D.* is 'fft'"),
        (lambda: Homogenizer([THERMAL], ndim=4), "ndim is 4"),
        (lambda: Homogenizer([Thermal([1, 2], element="p1")], ndim=3), "'q1' in 3-D"),
        (lambda: Homogenizer([Elastic([1, 2], 0.3, "stress")], ndim=3), "no meaning in 3-D"),
        (lambda: Homogenizer([THERMAL], {"k": "a33"}), "properties.k: a33 is not a tensor entry"),
        (lambda: Homogenizer([THERMAL], {"a11": "a22"}), "hides the tensor entry"),
        (lambda: Homogenizer([THERMAL]).bounds([0.5, 0.6]), "adding up to 1"),
        (lambda: Homogenizer([THERMAL])(IMAGES[0]), r"shape \(N, y, x\)"),
        (lambda: Homogenizer([THERMAL])(IMAGES * 256), "0 to 256.*2 phases"),
        (lambda: Homogenizer([THERMAL])(IMAGES * np.nan), "nan"),
        (lambda: Homogenizer([THERMAL])(IMAGES / 2), "fractions"),
        (lambda: Homogenizer([THERMAL])(np.broadcast_to(0, (1, 10**5, 10**5))), "limit of"),
    ],
)
def test_bad_input_is_refused_by_name(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
