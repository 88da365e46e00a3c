import subprocess
import sys

SCRIPT = """
import os, signal
os.environ.pop("PETSC_OPTIONS", None)
signal.signal(signal.SIGTERM, lambda *_: print("handled"))
import numpy as np, smo_pyro as smo
smo.Homogenizer([smo.Thermal([1, 2])])(np.eye(4, dtype="uint8")[None])
import h5py
signal.raise_signal(signal.SIGTERM)
"""


def test_after_a_solve_h5py_still_loads_and_signals_still_reach_python():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], text=True) == "handled\n"
