import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from toys import LearntSurrogate, coin_study

import smo_pyro as smo
from smo_pyro.cli.arguments import build_parser
from smo_pyro.design.learning import new_surrogate
from smo_pyro.design.steps import problem_of
from smo_pyro.support.archive import read_record, write_record

pytestmark = pytest.mark.usefixtures("in_process", "no_report")

TESTS = Path(__file__).parents[1]
STUDY = """
[process]
shape = [8, 8]
max_wavenumber = 12
modes = 4
basis = 2
[physics.thermal]
conductivity = [1.0, 5.0]
[properties]
kx = "a11"
ky = "a22"
[objective.box]
ky = [1.0, 2.2]
kx = [2.3, 3.0]
[budget]
labels = 16
verify = 16
[inference]
steps = 4
starts = 1
[surrogate]
steps = 40
"""
STRIPES = np.indices((8, 8))[:1] // 4  # along x: kx is 3, and ky 5 / 3


def command(*words):
    arguments = build_parser().parse_args(list(map(str, words)))
    return arguments.execute(arguments)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("train")
    (path / "study.toml").write_text(STUDY)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SMO_PYRO_WORKERS", "1")
        smo.make_label_set(path / "study.toml", 64, path / "set.nc")
        printed = command("train", path / "study.toml", path / "set.nc", "--out", path / "s.npz")
    assert "8 x 8, 2 phases" in printed
    return path


def test_the_command_predicts_what_python_does_and_near_the_truth(folder):
    np.save(folder / "stripes.npy", STRIPES[0])
    (row,) = json.loads(command("predict", folder / "s.npz", folder / "stripes.npy", "--json"))
    prediction = smo.load_surrogate(folder / "s.npz")(STRIPES[0])
    assert [row["kx"], row["ky"]] == pytest.approx(prediction.mean.tolist())
    assert [row["kx_std"], row["ky_std"]] == pytest.approx(prediction.stddev.tolist())
    assert [row["kx"], row["ky"]] == pytest.approx([3, 5 / 3], rel=0.2)
    with pytest.raises(smo.InputError, match=r"array\[0\] has shape \(4, 8\)"):
        smo.predict(folder / "s.npz", STRIPES[:, :4])


def test_a_study_matches_its_columns_by_name_and_trains_a_copy_further(folder):
    (folder / "again.toml").write_text(STUDY + 'start_from = "s.npz"')
    study = smo.load_study(folder / "again.toml")
    result = smo.run(study, folder / "run")
    first, second = study.surrogate.network, result.surrogate
    assert (first.names, second.names) == (("kx", "ky"), ("ky", "kx"))
    assert second(STRIPES[0]).mean.tolist() == pytest.approx([5 / 3, 3], rel=0.2)
    assert len(second.seen) > len(first.seen)
    assert not torch.equal(next(first.parameters()), next(second.parameters()))
    assert torch.equal(first(STRIPES).mean, smo.load_surrogate(folder / "s.npz")(STRIPES).mean)
    for stored in (smo.open_run(folder / "run").surrogate, smo.load_surrogate(folder / "run")):
        assert torch.equal(stored(STRIPES).mean, second(STRIPES).mean)
    other = study.replace(objective=smo.Box({"a12": (0, 1)}))
    with pytest.raises(smo.InputError, match="knows kx, ky, not 'a12'"):
        new_surrogate(problem_of(other))


def test_labels_that_trained_it_never_calibrate_it(folder):
    first = smo.load_surrogate(folder / "s.npz")
    settings = {"network": first, "steps": 1, "holdout": 0.9}
    second = smo.train(folder / "study.toml", [folder / "set.nc"] * 2, surrogate=settings)
    assert len(second.seen) == len(first.seen)
    assert second.errors == first.errors
    assert torch.equal(second.ensemble.inflation, first.ensemble.inflation)


def test_a_released_run_gives_its_surrogate_and_labels_for_any_output(tmp_path):
    run = shutil.copytree(TESTS / "run_folder/format_1/run", tmp_path / "run")
    result = smo.open_run(run)
    images = result.after.microstructures
    predicted = smo.predict(run, images)
    assert np.allclose(predicted["conductivity"], result.predicted_mean[: len(images), 0])
    assert np.allclose(predicted["conductivity_std"], result.predicted_std[: len(images), 0])
    assert smo.train(run, names=["a22", "a12"])(images).names == ("a22", "a12")


def test_an_own_network_is_saved_as_weights_alone(tmp_path):
    study = coin_study(surrogate={"network": LearntSurrogate()}, inference={"steps": 2})
    trained, images = smo.run(study).surrogate, torch.ones(2, 64)
    trained.save(tmp_path / "s.npz")
    with pytest.raises(smo.InputError, match="a network of your own"):
        smo.load_surrogate(tmp_path / "s.npz")
    for loaded in (
        smo.load_surrogate(tmp_path / "s.npz", network=LearntSurrogate),
        smo.load_surrogate(tmp_path / "s.npz", study),
    ):
        assert torch.equal(loaded(images).mean, trained(images).mean)


def test_other_files_are_named(folder, tmp_path):
    record = read_record(folder / "s.npz")
    for changes, message in [
        ({"smo_pyro_surrogate": 3}, "upgrade"),
        ({"layout": {}}, "damaged, at layout"),
        ({"weights": {}}, "do not fit"),
    ]:
        write_record(tmp_path / "s.npz", record | changes)
        with pytest.raises(smo.InputError, match=message):
            smo.load_surrogate(tmp_path / "s.npz")
    with pytest.raises(smo.InputError, match="is no surrogate"):
        smo.load_surrogate(folder / "set.nc")


def test_format_1_predicts_as_it_did(caplog):
    rows = np.array([0, 0, 28, 0, 0, 0, 255, 255], np.uint8)
    file, image = TESTS / "surrogate/format_1.npz", np.unpackbits(rows[:, None], 1)
    table = smo.predict(file, image, inputs={"conductivity_0": 9})
    wanted = [456319.4, 131.1121, 0.739822, 0.168044, 1e9, 1e6]
    assert table.names[::2] == ("surface", "a11", "tortuosity_y")
    assert table.values[0] == pytest.approx(wanted, rel=1e-4)
    assert "conductivity_0 lies outside" in caplog.text
    with pytest.raises(smo.InputError, match="give the input conductivity_0"):
        smo.predict(file, image)


def test_predict_flags_images_that_are_unlike_the_labels(folder, caplog):
    smo.predict(folder / "s.npz", smo.sample(folder / "study.toml", 16))
    assert "far from the labels" not in caplog.text
    smo.predict(folder / "s.npz", np.indices((8, 8)).sum(0) % 2)
    assert "array[0] is far from the labels" in caplog.text


def test_predict_warns_of_another_pixel_size(tmp_path, caplog):
    physics = '[physics]\npixel_size = "2 um"\n[physics.geometry]\n[properties]\nf = "fraction_1"\n'
    (tmp_path / "study.toml").write_text(STUDY.partition("[physics")[0] + physics)
    smo.make_label_set(tmp_path / "study.toml", 16, tmp_path / "set.nc")
    smo.train(tmp_path / "study.toml", tmp_path / "set.nc", tmp_path / "s.npz")
    smo.predict(tmp_path / "s.npz", STRIPES, pixel_size="2000nm")
    assert "pixel size of" not in caplog.text
    smo.predict(tmp_path / "s.npz", STRIPES, pixel_size="5um")
    assert "the predictions are for the labels' 2 µm" in caplog.text


def test_the_run_of_a_study_built_in_python_opens_with_its_surrogate(folder, tmp_path):
    study = smo.load_study(folder / "study.toml").replace(surrogate={"steps": 3, "helpers": False})
    result, images = smo.run(study, tmp_path), torch.tensor(STRIPES)
    opened = smo.open_run(tmp_path)
    assert opened.study is None
    assert torch.equal(opened.surrogate(images).mean, result.surrogate(images).mean)


def test_format_2_predicts_as_it_did():
    """Never regenerate the file."""
    predicted = smo.load_surrogate(TESTS / "surrogate/format_2.npz")(STRIPES)
    assert predicted.mean[0].tolist() == pytest.approx([2.44164], rel=1e-4)
    assert predicted.stddev[0].tolist() == pytest.approx([0.164177], rel=1e-3)
