import errno

import pytest

from smo_pyro import InputError
from smo_pyro.support.files import atomic_write, prepare_output, read_text
from smo_pyro.support.limits import MAX_TEXT_BYTES

TEXT = "name = 'Größe'\nvalue = 1\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "a").write_bytes(("\n" + TEXT).encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2.*0xf6.*UTF-8"):
        read_text(tmp_path / "a")


def test_a_huge_text_file_is_refused(tmp_path):
    with (tmp_path / "a").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path / "a")


def test_a_failed_write_leaves_the_old_file_and_names_it(tmp_path):
    target = tmp_path / "a.txt"
    with atomic_write(target) as temporary:
        temporary.write_text("old")
    with pytest.raises(OSError, match=r"/a\.txt"), atomic_write(target) as temporary:
        temporary.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_input_is_never_an_output(tmp_path):
    with pytest.raises(InputError, match="also an input"):
        prepare_output(tmp_path / "a.csv", inputs=[tmp_path / "." / "a.csv"])
