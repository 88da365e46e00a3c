import tomllib

import pytest

from smo_pyro.study_file.rewrite import entry, write_process
from smo_pyro.support.errors import InputError

NEW = '[process]\nkind = "particles"\n'


def test_only_the_process_is_replaced(tmp_path):
    above, below = (
        '# Mine\nguide = "joint"\n',
        "# Copper\n[physics.thermal]\nconductivity = [1, 9]\n",
    )
    old = "[process]\nphi = [\n  [1, 2]\n]\n\n"
    study = tmp_path / "study.toml"
    study.write_text(f"{above}\n{old}{below}\n[ process.settings ]\na = 1\n")
    for _ in range(2):
        write_process(study, NEW)
        assert study.read_text() == f"{above}\n{NEW}\n{below}"


def test_the_notes_above_a_released_fit_go_with_it(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text("# Fitted by `smo-pyro fit`. Volume\n# Warning: x\n\n[process]\nbasis = 14\n")
    write_process(study, NEW)
    assert study.read_text() == NEW


@pytest.mark.parametrize(
    "text",
    [
        "[budget]\nlabels = \n",
        "process = { shape = [8, 8] }\n[budget]\nlabels = 8\n",
        '[physics]\ncommand = ["""\n[process]\n"""]\n',
    ],
)
def test_a_file_that_would_lose_something_is_left_alone(tmp_path, text):
    (study := tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match="would be lost"):
        write_process(study, NEW)
    assert study.read_text() == text


@pytest.mark.parametrize("key", ['a "b"\n[c]', "température", "x.y", "\x7f😀\\"])
def test_any_text_stays_text(key):
    value = [[key] * 30, [1e-7] * 30]
    assert tomllib.loads(entry(key, value, comment=key)) == {key: value}
