"""learnt_format_N/ holds what `fit --settings` wrote in that format. Never regenerate one."""

from pathlib import Path

import pytest

import smo_pyro as smo


def test_format_1_makes_the_material_that_it_made_then():
    images = smo.sample(Path(__file__).with_name("learnt_format_1") / "study.toml", 64)
    along, across = images[:, :, 1:] != images[:, :, :-1], images[:, 1:] != images[:, :-1]
    found = images.mean(), along.mean(), across.mean()
    assert found == pytest.approx((0.509, 0.060, 0.139), abs=0.015)


def test_format_2_makes_the_material_that_it_made_then():
    images = smo.sample(Path(__file__).with_name("learnt_format_2") / "study.toml", 64)
    found = images.mean(), (images[:, 1:] != images[:, :-1]).mean()
    assert found == pytest.approx((0.451, 0.110), abs=0.015)


def test_format_3_makes_the_material_that_it_made_then():
    images = smo.sample(Path(__file__).with_name("learnt_format_3") / "study.toml", 32)
    found = (images == 0).mean(), (images == 2).mean(), (images[:, 1:] != images[:, :-1]).mean()
    assert images.ndim == 4 and found == pytest.approx((0.340, 0.151, 0.171), abs=0.03)
