"""Follows the commands of the tutorials, at a small size. docs/test_pages.py runs their Python."""

import csv
import json
import random
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from toys import ROOT

import smo_pyro as smo
from smo_pyro.cli import main
from smo_pyro.twin import race


@pytest.fixture(autouse=True)
def in_a_copy_of_the_files(tmp_path, monkeypatch, in_process):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / "tutorial", tmp_path / "tutorial"))


def follow(name, study, changes):
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    for full, small in changes.items():
        assert full in page
        page = page.replace(full, small)
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "toml":
            with Path(study).open("a", encoding="utf-8") as file:
                file.write(block)
        if language != "sh":
            continue
        for program, *arguments in map(shlex.split, block.splitlines()):
            if program == "python":
                subprocess.run([sys.executable, *arguments], check=True)
            else:
                assert program == "smo-pyro" and main(arguments) == 0


def test_sections_lead_to_a_finer_design(monkeypatch, no_report):
    monkeypatch.setattr(race, "ROUNDS", [race.Round((0, 0.3), 2, {2: 64, 3: 16}, True, 1, 9)])
    # Windows take thousands of volumes, and the test of trials below has them in 2-D.
    monkeypatch.setattr("smo_pyro.scoring.findings.find_windows", lambda *arguments: {})
    smaller = {
        "--window 32": "--window 10 --bin 2 --family gaussian --solves 0",
        '"2 um"': '"4 um"',
        "labels = 64\nper_round = 24\nverify = 128": "labels = 16\nverify = 16\nbefore = 0",
        "helpers = false": "helpers = false\nsteps = 30",
        "starts = 2\nparticles = 4\nsteps = 30": "starts = 1\nparticles = 4\nsteps = 12",
    }
    follow("tutorial.md", "study.toml", smaller)
    process = smo.load_study("study.toml").process
    designed = json.loads(Path("design/result.json").read_text())["parameters"]
    assert designed["size"] < process.start["size"]
    with Path("designed.csv").open(encoding="utf-8-sig") as file:
        assert len([float(row["tortuosity"]) for row in csv.DictReader(file)]) == 4
    assert Path("study.fit.html").exists()


def test_a_lab_campaign_finds_settings_at_which_most_specimens_pass():
    follow("lab.md", "lab.toml", {})
    best = smo.suggest("lab.toml", 0).best
    measure, rng = runpy.run_path("furnace.py")["measure"], random.Random(0)
    strengths = [float(measure(**best, rng=rng)) for _ in range(200)]
    assert np.mean([290 <= strength <= 310 for strength in strengths]) > 0.6


def test_pictures_of_trials_lead_to_settings_and_their_window(capsys, no_report):
    table = Path("trials.csv")
    table.write_bytes(b"\n".join(table.read_bytes().splitlines()[:11]))
    smaller = {
        "--window 48": "--window 24 --crop x=0:48,y=0:48 --solves 2",
        "labels = 256\nverify = 512": (
            "labels = 64\nverify = 32\n[surrogate]\nsteps = 40\n"
            "[inference]\nsteps = 25\nstarts = 1\nparticles = 8"
        ),
    }
    follow("tutorial-settings.md", "film.toml", smaller)
    printed = capsys.readouterr()
    assert "that of the process learnt from 10 trials" in printed.out + printed.err
    assert re.search(r"temperature = [\d.]+ °C \(window: [\d.]+ to [\d.]+ °C; surely ", printed.out)
    designed = json.loads(Path("film/result.json").read_text())["parameters"]
    assert designed["draw_ratio"] > 2.2 and 39 <= designed["filler"] <= 61


def test_the_script_makes_the_pictures_that_ship():
    script = runpy.run_path(str(ROOT / "examples" / "make_tutorial_files.py"))
    made = script["ceramic"](np.random.default_rng(0)).numpy()
    assert np.mean(made != (np.array(Image.open("micrograph.png")) > 0)) < 1e-3
    section = script["filter_section"](np.random.default_rng(1))
    assert np.array_equal(section, np.array(Image.open("sections/1.png")) > 0)
