from pathlib import Path

import pytest
from front_configs import snapshot

from metasurface_io.errors import InputError
from metasurface_io.files import write_atomically
from pipeline.outputs.folder import add_beside, default_folder, publish, sole_writer


@pytest.fixture
def staged(tmp_path_factory):
    def stage(text, *names):
        folder = tmp_path_factory.mktemp("staging")
        for name in names:
            write_atomically(folder / name, text)
        return folder

    return stage


def visible(folder):
    return {name: data.decode() for name, data in snapshot(folder).items() if not name.startswith(".")}


def test_stale_outputs_go_and_the_users_files_stay(tmp_path, staged):
    publish(staged("old", "result.json", "mask.gds", "table.csv", "sweep.csv", "a/b/c.png"), tmp_path, ())
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "sweep.csv").write_text("edited")
    publish(staged("new", "result.json"), tmp_path, [tmp_path / "table.csv"])
    assert visible(tmp_path) == {
        "result.json": "new",
        "notes.txt": "mine",
        "sweep.csv": "edited",
        "table.csv": "old",
    }
    assert not (tmp_path / "a").exists()


def test_an_input_is_not_overwritten_and_is_the_users_from_then_on(tmp_path, staged):
    publish(staged("old", "table.csv"), tmp_path, ())
    publish(staged("new", "table.csv"), tmp_path, [tmp_path / "table.csv"])
    publish(staged("new", "result.json"), tmp_path, ())
    assert visible(tmp_path) == {"table.csv": "old", "result.json": "new"}


def test_a_locked_file_leaves_the_earlier_run_whole(tmp_path, staged, monkeypatch):
    publish(staged("old", "result.json", "mask.gds", "table.csv"), tmp_path, ())
    before, replace = snapshot(tmp_path), Path.replace
    staging = staged("new", "result.json", "mask.gds", "table.csv")

    def locked(path, destination):
        if path == tmp_path / "table.csv":
            raise PermissionError(13, "Permission denied")
        return replace(path, destination)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(InputError, match="Permission denied"):
        publish(staging, tmp_path, ())
    assert snapshot(tmp_path) == before


def test_a_subfolder_added_beside_a_run_goes_with_it(tmp_path, staged):
    publish(staged("old", "result.json"), tmp_path, ())
    add_beside(staged("part", "result.json"), tmp_path, "interrupted")
    assert (tmp_path / "result.json").read_text() == "old"
    assert (tmp_path / "interrupted" / "result.json").read_text() == "part"
    publish(staged("new", "result.json"), tmp_path, ())
    assert visible(tmp_path) == {"result.json": "new"}


def test_checking_a_folder_makes_nothing(tmp_path):
    with sole_writer(tmp_path / "a" / "b"):
        pass
    assert not list(tmp_path.iterdir())
    (tmp_path / "a").write_text("")
    with pytest.raises(InputError, match="is a file"), sole_writer(tmp_path / "a" / "b"):
        pass


@pytest.mark.parametrize(
    ("name", "folder"),
    [
        ("retro 3-port", "retro_3-port"),
        ("../up", "up"),
        ("<script>", "script"),
        ("..", "design"),
        ("CON", "design_CON"),
    ],
)
def test_any_name_gives_a_folder_inside_out(name, folder):
    assert default_folder(name) == Path("out") / folder
