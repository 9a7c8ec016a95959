import pytest

from metasurface_io.errors import InputError
from metasurface_io.text import read_text

TEXT = 'gap = "3 µm"\n# Díaz, 45°\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a", 1000) == TEXT


def test_a_file_of_two_encodings_keeps_the_characters_of_both(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.encode() + TEXT.encode("cp1252"))
    assert read_text(tmp_path / "a", 1000) == 2 * TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"x" * 1001, "larger than the limit"),
        (b"PK\x03\x04\x14\x00\x00\x00" + bytes(range(256)), "binary"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a", 1000)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_text(tmp_path / "absent", 1000)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, 1000)
