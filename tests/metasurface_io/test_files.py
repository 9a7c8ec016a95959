import pytest

from metasurface_io.errors import InputError
from metasurface_io.files import csv_text, write_atomically


def test_writing_replaces_the_file_and_leaves_nothing_else(tmp_path):
    path = tmp_path / "new" / "a.txt"
    write_atomically(path, b"old")
    write_atomically(path, "3 µm\n")
    assert path.read_bytes() == "3 µm\n".encode()
    assert list(path.parent.iterdir()) == [path]


def test_a_failed_write_leaves_nothing(tmp_path):
    (tmp_path / "folder").mkdir()
    with pytest.raises(InputError, match="cannot be written"):
        write_atomically(tmp_path / "folder", "text")
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]


@pytest.mark.parametrize(
    ("text", "safe"),
    [("=1+1", "'=1+1"), ("\t@A1", "' @A1"), ("a\n=1", "a =1"), ("plain - name", "plain - name")],
)
def test_formulas_are_defused(text, safe):
    assert csv_text(text) == safe
