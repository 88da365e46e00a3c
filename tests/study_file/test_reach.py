import pytest
import torch

import smo_pyro as smo
from smo_pyro.study_file.reach import _fraction_scatter

STUDY = """
[process]
shape = [48, 48]
[physics.thermal]
conductivity = [1.0, 1.5]
[objective.box]
a11 = [{}, inf]
"""


def test_a_box_that_some_draws_meet_gets_a_warning_and_one_that_none_do_is_refused(
    tmp_path, caplog
):
    (file := tmp_path / "study.toml").write_text(STUDY.format(1.251))  # the Voigt bound is 1.25
    assert smo.verify(smo.load_study(file), 256, seed=0).value > 0
    assert "may be out of reach" in caplog.text
    file.write_text(STUDY.format(1.45))
    with pytest.raises(smo.InputError, match="no microstructure reaches it"):
        smo.load_study(file)


@pytest.mark.parametrize("shape", [(48, 48), (26, 26, 26)])
def test_the_scatter_of_the_volume_fraction_is_bounded_closely(shape):
    process = smo.SpectralProcess(shape)
    longest_waves = 30.0 * (torch.arange(process.phi_size) == 0)
    torch.manual_seed(0)
    images = process.microstructure(longest_waves, process.noise.sample((128,)))
    assert 0.5 < images.flatten(1).mean(1).std() / _fraction_scatter(process) < 1.1
