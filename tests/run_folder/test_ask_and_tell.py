import csv
import json

import numpy as np
import pytest
from toys import LearntSurrogate, coin_study, row_means

import smo_pyro as smo
from smo_pyro.cli import main

pytestmark = pytest.mark.usefixtures("in_process", "no_report")
STUDY = """
[process]
shape = [8, 8]
max_wavenumber = 12
modes = 4
basis = 2
[physics.thermal]
conductivity = [1.0, 5.0]
[properties]
mean = "(a11 + a22) / 2"
[objective.box]
mean = [2.2, 3.0]
[budget]
labels = 32
verify = 16
[inference]
steps = 4
starts = 1
[surrogate]
steps = 4
"""


def outside_study():
    return coin_study(
        simulator=smo.ExternalSimulator(("top", "bottom")),
        surrogate={"network": LearntSurrogate(), "steps": 4},
        inference={"steps": 4},
        budget={"labels": 16, "verify": 16},
    )


def answers_to(pending):
    return dict(zip(pending.ids, row_means(pending.microstructures), strict=True))


@pytest.fixture
def asked(tmp_path):
    return tmp_path / "run", smo.ask(outside_study(), tmp_path / "run")


def test_the_commands_end_with_the_design_of_a_run_without_derivatives(tmp_path, capsys):
    (file := tmp_path / "study.toml").write_text(STUDY)
    study, out = smo.load_study(file), tmp_path / "asked"
    assert main(["ask", str(file), "--out", str(out), "--seed", "3"]) == 0
    while not (out / "result.json").exists():
        header, *blank = csv.reader((out / "pending/labels.csv").read_text().splitlines())
        assert header == ["id", "a11", "a12", "a22"]
        images = np.stack([np.load(out / f"pending/{row[0]}.npy") for row in blank])
        rows = [
            [r[0], *v[:3]] for r, v in zip(blank, study.simulator(images).tolist(), strict=True)
        ]
        for part in (rows[:4:-1], rows[:8]):  # out of order, overlapping, and as in Germany
            text = "\r\n".join(";".join(map(str, row)) for row in [header, *part])
            (tmp_path / "part.csv").write_text(text.replace(".", ","), encoding="utf-16")
            assert main(["tell", str(out), str(tmp_path / "part.csv")]) == 0
        assert smo.status(out).stage == "answered"
        assert main(["ask", str(file), "--out", str(out)]) == 0
    direct, told = (
        smo.run(study.replace(surrogate={"derivatives": False}), seed=3),
        smo.open_run(out),
    )
    assert told.phi.tolist() == direct.phi.tolist()
    assert told.score == direct.score
    assert not (out / "pending").exists()
    capsys.readouterr()
    main(["status", str(out), "--json"])
    assert json.loads(capsys.readouterr().out)["score"] == direct.score.value


def test_unknown_ids_and_conflicts_are_named_and_the_rest_is_kept(asked):
    folder, pending = asked
    first, second, third = pending.ids[:3]
    smo.tell(folder, {first: [0.5, 0.25]})
    with pytest.raises(smo.InputError, match=f"(?s){first} is top = 0.6.*top = 0.5.*'t9'"):
        smo.tell(folder, {first: [0.6, 0.25], "t9": [0, 0], second: {"bottom": 0, "top": 1}})
    status = smo.tell(folder, {first: [0.50000001, 0.25], third: None})
    assert (status.labels, status.failed, status.waiting) == (3, 1, pending.ids[3:])
    smo.tell(folder, {first: [0.6, 0.25]}, replace=True)
    smo.tell(folder, {n: v for n, v in answers_to(pending).items() if n not in (first, second)})
    smo.tell(folder, answers_to(smo.ask(outside_study(), folder)))
    result = smo.ask(outside_study(), folder)
    assert result.labelled[:2].tolist() == [[0.6, 0.25], [1, 0]]
    assert len(result.labelled) == 16  # a value may follow a failure


def test_answers_that_never_come_count_as_failures_until_they_do(asked):
    folder, pending = asked
    answers = answers_to(pending)
    late = {name: answers.pop(name) for name in pending.ids[:3]}
    smo.tell(folder, answers)
    assert smo.ask(outside_study(), folder).ids == tuple(late)
    verification = smo.ask(outside_study(), folder, skip_missing=True)
    assert len(verification.ids) == 16
    smo.tell(folder, dict(list(answers_to(verification).items())[2:]))
    result = smo.ask(outside_study(), folder, skip_missing=True)
    assert (len(result.labelled), result.score.samples, result.score.failed) == (13, 14, 2)
    smo.tell(folder, late)
    assert len(smo.ask(outside_study(), folder).labelled) == 16


def test_a_batch_that_all_but_failed_is_asked_again(asked):
    folder, pending = asked
    smo.tell(folder, dict.fromkeys(pending.ids))
    assert smo.ask(outside_study(), folder).ids == pending.ids
    assert smo.status(folder).stage == "waiting"


def test_a_table_filled_in_place_is_not_overwritten(asked):
    folder, pending = asked
    filled = f"id,top,bottom,note\n{pending.ids[0]},0.5,0.5,mine\n{pending.ids[1]},#N/A,,\n"
    (folder / "pending/labels.csv").write_text(filled)
    (folder / "pending/mine.npy").write_text("")
    assert smo.ask(outside_study(), folder).ids == pending.ids[2:]
    assert (folder / "told/labels-1.csv").read_text() == filled
    assert (folder / "pending/mine.npy").exists()


def test_a_row_filled_in_part_is_named(asked, tmp_path):
    folder, pending = asked
    (tmp_path / "t.csv").write_text(f"id,top,bottom\n{pending.ids[0]},0.5,\n{pending.ids[1]},1,1\n")
    with pytest.raises(smo.InputError, match=r"line 2: .* has no bottom"):
        smo.tell(folder, tmp_path / "t.csv")
    assert smo.status(folder).labels == 1


def test_run_refuses_an_outside_simulator_before_making_a_folder(tmp_path):
    with pytest.raises(smo.InputError, match="`ask` and `tell`"):
        smo.run(outside_study(), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_run_finishes_what_ask_began_and_keeps_the_answers(tmp_path):
    study = outside_study().replace(simulator=row_means)
    smo.tell(tmp_path, {smo.ask(study, tmp_path).ids[0]: [0.25, 0.75]})
    assert smo.run(study, tmp_path).labelled[0].tolist() == [0.25, 0.75]
    assert not (tmp_path / "pending").exists()


def write_answers(path, answers, header="id,top,bottom"):
    rows = [f"{name},{top},{bottom}" for name, (top, bottom) in answers.items()]
    path.write_text("\n".join([header, *rows]))
    return path


def test_a_wild_value_is_named_and_left_out_until_it_is_mended_or_confirmed(asked, caplog):
    folder, pending = asked
    answers, slip = answers_to(pending), pending.ids[3]
    smo.tell(folder, write_answers(folder / "t.csv", answers | {slip: (0.5, -999)}))
    assert f"t.csv, line 5: {slip} has bottom = -999, far from all others" in caplog.text
    smo.tell(folder, answers_to(smo.ask(outside_study(), folder)))
    labelled = smo.ask(outside_study(), folder).labelled
    assert len(labelled) == 15 and labelled.min() >= 0
    smo.tell(folder, {slip: (0.5, 500)})
    assert len(smo.ask(outside_study(), folder).labelled) == 15
    smo.tell(folder, {slip: (0.5, 500)}, confirm=True)
    assert smo.ask(outside_study(), folder).labelled[3].tolist() == [0.5, 500]


def test_an_old_table_neither_blocks_nor_undoes_a_late_value(asked):
    folder, pending = asked
    answers, (late, corrected) = answers_to(pending), pending.ids[:2]
    table = write_answers(folder / "pending/labels.csv", answers | {late: ("nan", "nan")})
    smo.tell(folder, table)
    smo.tell(folder, {late: (0.25, 0.75)})
    smo.tell(folder, table, replace=True)
    smo.tell(folder, {corrected: (0.125, 0.875)}, replace=True)
    smo.tell(folder, answers_to(smo.ask(outside_study(), folder)))
    assert smo.ask(outside_study(), folder).labelled[:2].tolist() == [[0.25, 0.75], [0.125, 0.875]]


def test_another_unit_does_not_pass_in_silence(tmp_path, caplog):
    folder = tmp_path / "run"
    answers = answers_to(smo.ask(outside_study().replace(units={"top": "GPa"}), folder))
    with pytest.raises(smo.InputError, match="top in MPa, but the study has it in GPa"):
        smo.tell(folder, write_answers(tmp_path / "t.csv", answers, "id,top (MPa),bottom"))
    first, second = list(answers)[:8], list(answers)[8:]
    smo.tell(folder, {name: answers[name] + 1 for name in first})
    smo.tell(folder, {name: (answers[name] + 1) * [1000, 1] for name in second})
    assert "These values of top are about" in caplog.text and "of bottom" not in caplog.text


def test_only_the_unknown_ids_that_are_shown_are_compared_with_the_known(asked, monkeypatch):
    compared = []
    monkeypatch.setattr(
        "smo_pyro.run_folder.answers.nearest", lambda name, ids: compared.append(name) or ""
    )
    with pytest.raises(smo.InputError, match="and 1014 more"):
        smo.tell(asked[0], {f"t9-{index}": [0, 0] for index in range(1024)})
    assert len(compared) == 10
