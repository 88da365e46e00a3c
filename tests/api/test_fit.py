import tomllib
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import ndimage, spatial

from smo_pyro.api.fit import fit
from smo_pyro.images import read_images, write_images
from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.problems import Thermal
from smo_pyro.process.spectral import SpectralProcess
from smo_pyro.support.errors import InputError
from smo_pyro.twin.statistics import autocovariance

MICROGRAPHS = Path(__file__).parents[3] / "shared" / "micrographs"
needs_micrographs = pytest.mark.skipif(not MICROGRAPHS.is_dir(), reason="no micrographs")


def draw(process, n):
    torch.manual_seed(0)
    images = process.microstructure(process.initial_phi, process.noise.sample((n,)))
    return images.numpy().astype(np.uint8)


def bumps(size, *indices):
    return 12 * torch.eye(size)[list(indices)].sum(0)


def test_autocovariance_averages_the_pairs_inside_each_image():
    rng = np.random.default_rng(0)
    images = [rng.integers(3, size=shape) for shape in [(9, 12), (14, 8)]]
    share = np.concatenate([image.ravel() == 2 for image in images]).mean()
    centred = [(image == 2) - share for image in images]
    pairs = np.concatenate([(c[2:, :-3] * c[:-2, 3:]).ravel() for c in centred])
    expected = pairs.mean() / (share * (1 - share))
    assert autocovariance(images, 2, 3)[3 + 2, 3 - 3] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "known",
    [
        SpectralProcess(volume_fraction=0.3, phi=bumps(100, 4, 21)),
        SpectralProcess((48, 80), 0.6, phi=bumps(200, 134), tilted=True),
        SpectralProcess(volume_fraction=(0.2, 0.3, 0.5), phi=bumps(100, 30)),
        SpectralProcess((24, 24, 24), 0.4, phi=bumps(500, 26), tilted=True, max_wavenumber=30),
    ],
    ids=["mirrored", "tilted", "three phases", "tilted 3-D"],
)
def test_fit_recovers_the_correlation_of_a_known_process(known):
    ndim = len(known.shape)
    fitted = fit(draw(known, 400), ndim=ndim, solves=2)
    found = fitted.process
    assert (found.shape, found.tilted, fitted.warnings) == (known.shape, known.tilted, ())
    assert found.volume_fraction == pytest.approx(known.volume_fraction, abs=0.01)
    correlations = [p.correlation(p.initial_phi, fitted.max_lag) for p in (known, found)]
    torch.testing.assert_close(*correlations, atol=0.03, rtol=0)


def test_a_mirror_symmetric_fit_of_tilted_features_warns():
    images = draw(SpectralProcess(phi=bumps(200, 33), tilted=True), 16)
    fitted = fit(images, tilted=False)
    assert fitted.misfit > 0.15 and f"off by up to {fitted.misfit:.2f}" in fitted.warnings[0]


def test_grain_boundaries_warn(caplog):
    seeds = np.random.default_rng(0).uniform(0, 128, (30, 2))
    grains = spatial.KDTree(seeds).query(np.moveaxis(np.indices((128, 128)), 0, -1))[1]
    assert not fit(ndimage.maximum_filter(grains, 3) == grains, family="spectral").verdict.trusted
    assert "connected" in caplog.text and "cannot represent this material" in caplog.text


def test_the_study_file_holds_the_fit_on_a_window_at_the_same_scale(tmp_path):
    images = draw(SpectralProcess((96, 96), 0.35, phi=bumps(100, 22)), 8)
    write_images(tmp_path / "scans" / "scan.png", images)
    fitted = fit(tmp_path / "scans", tmp_path / "study.toml", window=32, max_change=0.25)
    table = tomllib.loads((tmp_path / "study.toml").read_text())["process"]
    assert table.pop("kind") == "spectral"
    assert SpectralProcess(**table) == fitted.process
    samples = draw(fitted.process, 256)
    assert samples.shape[1:] == (32, 32) and fitted.process.max_change == 0.25
    assert abs(autocovariance(samples, 1, 8) - autocovariance(images, 1, 8)).max() < 0.04


@pytest.mark.parametrize(
    ("images", "options", "message"),
    [
        (np.ones((32, 32)), {}, "nothing of phase 0"),
        (np.eye(5), {}, "at least 8"),
        (np.eye(32), {"window": 2}, "window is 2"),
        (np.eye(32), {"max_change": 30}, "max_change"),
        ([], {}, "no images"),
    ],
)
def test_bad_input_is_refused(images, options, message):
    with pytest.raises(InputError, match=message):
        fit(images, **options)


@needs_micrographs
@pytest.mark.parametrize("material", ["ceramics"])
def test_samples_of_a_fit_match_a_real_micrograph(material):
    path = MICROGRAPHS / f"{material}_256.npy"
    fitted, image = fit(path, solves=0), np.load(path)
    samples = draw(fitted.process, 16)
    assert not fitted.warnings
    assert samples.mean() == pytest.approx(image.mean(), abs=0.01)
    assert abs(autocovariance(samples, 1, 16) - autocovariance([image], 1, 16)).max() < 0.06


def test_phases_that_all_meet_get_two_fields():
    known = SpectralProcess(
        (32, 32), (0.4, 0.35, 0.25), phi=bumps(200, 11, 144), independent_phase=1, max_wavenumber=30
    )
    fitted = fit(draw(known, 200)[:, :16, :16], min_feature=1, solves=0)
    assert (fitted.process.independent_phase, fitted.warnings) == (1, ())
    table = tomllib.loads(fitted.to_toml())["process"]
    assert table.pop("kind") == "spectral" and SpectralProcess(**table) == fitted.process


@needs_micrographs
def test_the_real_alloy_warns():
    assert "cannot represent" in fit(MICROGRAPHS / "alloy_256.npy", family="spectral").warnings[0]


@needs_micrographs
@pytest.mark.parametrize("side", [64])
def test_the_three_phase_composite_is_labelled_within_its_bounds(side):
    (composite,) = read_images(MICROGRAPHS / f"composite_{side}.npy", phases=3)
    conductivity, fractions = np.array([1.0, 3.0, 10.0]), np.array(composite.fractions)
    solver = Homogenizer([Thermal(conductivity.tolist())])
    label = dict(zip(solver.outputs, solver(composite.image[None])[0], strict=True))
    principal = np.linalg.eigvalsh([[label["a11"], label["a12"]], [label["a12"], label["a22"]]])
    assert 1 / (fractions @ (1 / conductivity)) < principal[0]
    assert principal[1] < fractions @ conductivity
