"""A simulator of your own: how much interface lies across each axis.

own_function.toml calls `interfaces` directly. own_program.toml runs this file as a program,
which reads one microstructure and prints JSON, as a program in any language could.
"""

import json
import sys

import numpy as np


def interfaces(image):
    """The share of neighbouring pixels that differ, along x and along y."""
    return {
        "along_x": np.mean(np.diff(image, axis=1) != 0),
        "along_y": np.mean(np.diff(image, axis=0) != 0),
    }


if __name__ == "__main__":
    print(json.dumps(interfaces(np.load(sys.argv[1]))))
