import csv
import json
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from scipy import ndimage

from smo_pyro.cli import main
from smo_pyro.process.simplex import total_variation

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"
SMALLER = {
    "--window 64": "--window 32",
    "labels = 512\nverify = 512": (
        "labels = 96\nverify = 64\n[surrogate]\nsteps = 50\n[inference]\nsteps = 25\nstarts = 1"
    ),
}


def test_the_tutorial_goes_from_a_micrograph_to_a_design(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SMO_PYRO_WORKERS", "1")
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(192, 192)), 1.2)
    Image.fromarray(field > np.quantile(field, 0.61)).save("micrograph.png")
    page = PAGE.read_text(encoding="utf-8")
    for full, small in SMALLER.items():
        assert full in page
        page = page.replace(full, small)

    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "toml":
            with Path("study.toml").open("a") as study:
                study.write(block)
            continue
        for program, *arguments in map(shlex.split, block.splitlines()):
            assert program == "smo-pyro" and main(arguments) == 0

    fitted = tomllib.loads(Path("study.toml").read_text())["process"]["phi"]
    designed = json.loads(Path("design/result.json").read_text())["phi"]
    assert 0.2 < total_variation(torch.tensor(designed), torch.tensor(fitted)) < 0.4 + 1e-4
    with Path("designed.csv").open(encoding="utf-8-sig") as file:
        ratios = [float(row["along"]) / float(row["across"]) for row in csv.DictReader(file)]
    assert len(ratios) == 8 and np.mean(ratios) > 1.15
    assert Path("design/report.html").exists() and Path("fitted_003.png").exists()
