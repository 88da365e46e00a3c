"""A study under a calibration's posterior."""

import shutil
from dataclasses import replace

import numpy as np
import pyro
import pytest
import torch
from lines import read_back, study
from toys import ROOT

import smo_pyro as smo

pytestmark = pytest.mark.usefixtures("in_process", "no_report")


def test_each_draw_is_a_joint_draw_of_the_posterior(with_gain):
    robust = study().replace(objective=smo.Maximize("sum"), uncertainty=with_gain)
    forward = robust.forward_model()
    torch.manual_seed(0)
    drawn = forward.draw(forward.initial, 512)
    a, b = np.array([read_back(image) for image in drawn.microstructures.long().numpy()]).T
    found, true = np.cov(a, drawn.inputs["gain"]), np.cov(*with_gain.draws.values())
    assert found == pytest.approx(true, rel=0.25)
    assert b == pytest.approx(0.5, abs=1e-4)


def plain(image, gain=1.0):
    return 10 + gain * read_back(image)[0], read_back(image)[1]


def test_the_score_is_the_chance_under_the_posterior(with_gain):
    """The gain is 1 or, twice as often, 2. At a = 0.5 only the former is inside the box."""
    gain = np.repeat([1.0, 2.0, 2.0], 100)
    posterior = replace(with_gain, draws=with_gain.draws | {"gain": gain}).without("a")
    robust = study(plain).replace(
        objective=smo.Box({"sum": (10.15, 10.5)}),
        uncertainty=posterior,
    )
    assert smo.verify(robust, 256).value == pytest.approx(1 / 3, abs=0.1)


def test_a_stack_of_microstructures_shares_one_draw(with_gain):
    posterior = replace(
        with_gain,
        settings={"density": smo.Setting(0.3, 0.7)},
        draws={"density": np.array([0.3, 0.7]), "conductivity_1": np.array([3.0, 7.0])},
    )

    def model(process, surrogate, utility):
        phi = pyro.param("phi", process.initial_phi.clone)
        psi = pyro.sample("psi", process.noise.expand([2]).to_event(1))
        kappa = pyro.sample("kappa", surrogate(process.microstructure(phi, psi)).to_event(1))
        pyro.factor("utility", utility.log_value(kappa.mean(-2)))

    process = smo.SpinodoidProcess((16, 16), density=(0.3, 0.7))
    physics = smo.Homogenizer([smo.Thermal([1.0, 20.0])])
    robust = smo.Study(process, physics, smo.Maximize("a11"), model=model, uncertainty=posterior)
    forward = robust.forward_model()
    torch.manual_seed(0)
    drawn = forward.draw(forward.initial, 16)
    conductivity = drawn.inputs["conductivity_1"]
    assert conductivity[::2].tolist() == conductivity[1::2].tolist()
    is_dense = drawn.microstructures.float().mean((1, 2)) > 0.5
    assert is_dense.tolist() == (conductivity == 7).tolist()


def test_what_does_not_fit_the_study_is_refused(with_gain):
    with pytest.raises(smo.InputError, match="gain was inferred, but is no input"):
        study(lambda image: (0, 0)).replace(uncertainty=with_gain)
    with pytest.raises(smo.InputError, match="a range that holds it"):
        study(settings={"a": (0, 0.5), "b": (0, 1)}).replace(uncertainty=with_gain)
    with pytest.raises(smo.InputError, match="tie a, b together"):
        study(shares=["a", "b"]).replace(uncertainty=with_gain)
    with pytest.raises(smo.InputError, match="none is left to design"):
        study(settings={"a": (0, 1)}).replace(uncertainty=with_gain.without("gain"))


def test_one_line_of_a_study_file_and_the_run_outlives_the_calibration(tmp_path):
    shutil.copytree(ROOT / "tests/calibration/format_1", tmp_path, dirs_exist_ok=True)
    file, design = tmp_path / "study.toml", tmp_path / "design"
    rest = """
        [objective.box]
        a11 = [2.0, 3.0]
        [budget]
        labels = 16
        start_from = ["calibration"]
        verify = 16
        cheap = 16
        [surrogate]
        steps = 3
        [inference]
        steps = 3
        starts = 1
    """
    text = file.read_text().replace("size = 3", "size = [3, 4]") + rest
    file.write_text('uncertainty = "calibration"\n' + text)
    result = smo.run(file, design)
    assert "size" in result.windows
    assert len(result.labelled) == 32 + 16
    assert "volume_fraction" not in {*result.parameters, *result.windows}
    fractions = result.after.microstructures.mean((1, 2))
    assert fractions.mean() == pytest.approx(0.3, abs=0.02)
    file.write_text(
        'uncertainty = {calibration = "calibration", without = "conductivity_1"}\n' + text
    )
    with pytest.raises(smo.InputError, match="another study: uncertainty"):
        smo.run(file, design)
    shutil.rmtree(tmp_path / "calibration")
    assert smo.open_run(design).study.under_posterior.constants == ["conductivity_1"]
