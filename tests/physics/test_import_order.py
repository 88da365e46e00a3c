import subprocess
import sys

SCRIPT = """
import numpy as np, smo_pyro as smo
smo.Homogenizer([smo.Thermal([1, 2])])(np.eye(4, dtype="uint8")[None])
import h5py
"""


def test_h5py_still_loads_after_a_solve():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
