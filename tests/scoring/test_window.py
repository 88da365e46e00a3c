import math

import pytest
import torch

import smo_pyro as smo
from smo_pyro.scoring.window import find_windows

PROCESS = smo.CahnHilliardProcess((8, 8))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_window_ends_where_the_score_has_lost_a_tenth(sign):
    def believe(design):
        distance = (PROCESS.parameters(design["phi"])["composition"] - 0.45) / 0.1
        return 1 - sign * distance**2

    phi = PROCESS.with_setting(torch.zeros(4), "composition", 0.45)
    windows = find_windows(PROCESS, {"phi": phi}, believe, sign)
    low, high = windows["composition"].within
    half = 0.1 * math.sqrt(0.1)
    assert 0.45 - half <= low < 0.45 - half + 0.01
    assert 0.45 + half - 0.01 < high <= 0.45 + half
    assert windows["quench_depth"].within == [0.6, 1.0]
