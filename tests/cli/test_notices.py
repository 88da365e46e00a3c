import numpy as np
from PIL import Image

from smo_pyro.cli import main


def test_how_a_file_was_read_is_a_note_and_no_warning(tmp_path, capsys):
    study, picture = tmp_path / "study.toml", tmp_path / "grey.png"
    study.write_text("[physics.geometry]")
    grey = np.random.default_rng(0).normal(np.tile([60, 190], (16, 8)), 8)
    Image.fromarray(grey.astype(np.uint8)).save(picture)
    arguments = ["label", str(study), str(picture), "--threshold", "otsu"]
    assert main([*arguments, "--out", str(tmp_path / "labels.csv")]) == 0
    said = capsys.readouterr().err
    assert f"note: {picture}: Otsu's method cuts at" in said and "warning" not in said
