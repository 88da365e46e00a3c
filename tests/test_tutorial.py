import csv
import json
import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from toys import ROOT

from smo_pyro.cli import main
from smo_pyro.process.simplex import total_variation

SMALLER_BUDGET = {
    "labels = 256\nverify = 512": (
        "labels = 64\nverify = 32\n[surrogate]\nsteps = 40\n"
        "[inference]\nsteps = 25\nstarts = 1\nparticles = 8"
    )
}


@pytest.fixture(autouse=True)
def in_a_copy_of_the_files(tmp_path, monkeypatch, in_process):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / "tutorial", tmp_path / "tutorial"))


def follow(name, study, changes):
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    for full, small in (SMALLER_BUDGET | changes).items():
        assert full in page
        page = page.replace(full, small)
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "toml":
            with Path(study).open("a") as file:
                file.write(block)
            continue
        for program, *arguments in map(shlex.split, block.splitlines()):
            assert program == "smo-pyro" and main(arguments) == 0


def test_the_first_tutorial_goes_from_a_micrograph_to_a_design():
    follow("tutorial.md", "study.toml", {"--window 64": "--window 32"})
    fitted = tomllib.loads(Path("study.toml").read_text())["process"]["phi"]
    designed = json.loads(Path("design/result.json").read_text())["phi"]
    assert 0.2 < total_variation(torch.tensor(designed), torch.tensor(fitted)) < 0.4 + 1e-4
    with Path("designed.csv").open(encoding="utf-8-sig") as file:
        ratios = [float(row["along"]) / float(row["across"]) for row in csv.DictReader(file)]
    assert len(ratios) == 8 and np.mean(ratios) > 1.1
    assert Path("design/report.html").exists() and Path("fitted_003.png").exists()


def test_the_second_tutorial_goes_from_trials_to_settings_and_their_window(capsys, no_report):
    table = Path("trials.csv")
    table.write_bytes(b"\n".join(table.read_bytes().splitlines()[:11]))
    smaller = "--window 24 --crop x=0:48,y=0:48 --solves 2"
    follow("tutorial-settings.md", "film.toml", {"--window 48 --out": f"{smaller} --out"})
    printed = capsys.readouterr()
    assert "that of the process learnt from 10 trials" in printed.out + printed.err
    assert re.search(r"temperature = [\d.]+ °C \(window: [\d.]+ to [\d.]+ °C\)", printed.out)
    designed = json.loads(Path("film/result.json").read_text())["parameters"]
    assert designed["draw_ratio"] > 2.2 and 39 <= designed["filler"] <= 61


def test_the_script_makes_the_micrograph_that_ships():
    script = runpy.run_path(str(ROOT / "examples" / "make_tutorial_files.py"))
    made = script["ceramic"](np.random.default_rng(0)).numpy()
    assert np.mean(made != (np.array(Image.open("micrograph.png")) > 0)) < 1e-3
