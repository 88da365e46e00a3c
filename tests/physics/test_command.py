from pathlib import Path

import numpy as np
import pytest
from launching import is_running, wait_until
from solving import label_all

from smo_pyro import CommandSimulator, InputError, RunError
from smo_pyro.api.label import label

IMAGES = np.random.default_rng(0).integers(2, size=(20, 3, 5), dtype=np.uint8)
EXAMPLES = Path(__file__).parents[2] / "examples"


def shell(script, *arguments, **options):
    return CommandSimulator(["sh", "-c", script, "sh", *arguments], ["a"], **options)


def test_a_file_goes_in_and_the_last_json_object_comes_out():
    script = (
        """echo '{"a": 0} is a log line'; echo "{\\"a\\": $(tr -cd 1 < $1 | wc -c)}"; echo end"""
    )
    assert shell(script, format="txt")(IMAGES[:3])[:, 0].tolist() == IMAGES[:3].sum((1, 2)).tolist()


def test_seed_and_output_file_and_no_shell(tmp_path):
    script = 'echo "{\\"a\\": $1}" > $2'
    simulator = shell(script, "{seed}", "{output}", "; touch made", folder=tmp_path)
    assert simulator(IMAGES[:2], [7, 9]).tolist() == [[7], [9]]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("echo licence expired >&2; exit 3", "exited with code 3\nlicence expired"),
        ("kill -SEGV $$", "signal 11"),
        ("echo hello", "no JSON object\nhello"),
        ("""echo '{"a": NaN}'""", "not finite"),
        ("""echo '{"a": null}'""", "not finite"),
        ("""echo '{"b": 1}'""", "without 'a'"),
    ],
)
def test_a_failure_is_nan_with_its_reason(script, reason):
    values, errors = shell(script).with_errors(IMAGES[:1])
    assert np.isnan(values).all()
    assert reason in errors[0]


def test_the_time_limit_also_ends_what_the_program_started(tmp_path):
    simulator = shell("sleep 1000 & echo $! > pid; wait", timeout=1, folder=tmp_path)
    assert "time limit of 1 s" in simulator.with_errors(IMAGES[:1])[1][0]
    wait_until(lambda: not is_running(int((tmp_path / "pid").read_text())))


def test_a_few_failures_are_skipped_and_many_stop_the_work():
    script = """[ $(($1 % 5)) != 0 ] && echo '{"a": 1}' || { echo diverged >&2; false; }"""
    simulator, seeds = shell(script, "{seed}"), np.arange(20)
    assert np.array_equal(np.isnan(label_all(simulator, IMAGES, seeds)[:, 0]), seeds % 5 == 0)
    with pytest.raises(RunError, match=r"(?s)too many.*\ndiverged"):
        label_all(simulator, IMAGES, 5 * seeds)


@pytest.mark.parametrize(
    ("arguments", "message"), [("ls -l", "list of arguments"), (["./absent"], "not found")]
)
def test_a_command_that_cannot_run_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        CommandSimulator(arguments, ["a"])


@pytest.mark.parametrize("study", ["own_function.toml", "own_program.toml"])
def test_the_examples_count_interfaces(study):
    layers = np.array([[0] * 4, [1] * 4, [1] * 4])
    assert label(EXAMPLES / study, layers).values.tolist() == [[0, 0.5]]
