"""The output folder. A run works elsewhere, and its files are published here together at the end."""

import hashlib
import json
import re
import shutil
import signal
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from metasurface_io.errors import InputError
from pipeline.parallel.signals import handling

RESULT = "result.json"
# Lists what the last run wrote, so that the next can tell its leftovers from the user's own files.
_MANIFEST = ".outputs.json"
_MANIFEST_FORMAT = 1
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def default_folder(name: str) -> Path:
    safe = re.sub(r"[^\w.-]+", "_", name)[:60].strip("._-") or "design"
    return Path("out") / (f"design_{safe}" if _WINDOWS_DEVICE.fullmatch(safe) else safe)


def digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(path, None, f"cannot be read: {error.strerror}") from None


def contents(folder: Path) -> dict[str, str]:
    """Each file's digest, by its path inside the folder."""
    files = sorted(filter(Path.is_file, folder.rglob("*")))
    return {path.relative_to(folder).as_posix(): digest(path) for path in files}


def is_intact(folder: Path, name: str, expected: str) -> bool:
    """Whether `name` is a file inside the folder that still has this digest."""
    path = folder / name
    inside = not Path(name).is_absolute() and ".." not in Path(name).parts
    return inside and path.is_file() and digest(path) == expected


def check_writable(out: Path) -> None:
    """Tries the nearest folder that exists, so that a refused run leaves no empty one behind."""
    with _writing_to(out):
        existing = next(path for path in (out, *out.absolute().parents) if path.exists() or path.is_symlink())
        if not existing.is_dir():
            raise InputError(existing, "--out", "is a file, not a folder; choose another path")
        tempfile.TemporaryFile(dir=existing).close()


def publish(staging: Path, out: Path, inputs: Iterable[Path]) -> None:
    """Replace the last run's files in `out` with those in `staging`. `inputs` are never touched."""
    protected = [path for path in inputs if path.exists()]

    def is_input(name: str) -> bool:
        return (out / name).exists() and any(map((out / name).samefile, protected))

    with _writing_to(out):
        files = {name: value for name, value in contents(staging).items() if not is_input(name)}
        stale = [name for name in _own_files(out) if name not in files and not is_input(name)]
        for name in files:
            if (out / name).is_dir():
                raise InputError(out / name, "--out", "a folder stands where this output goes; move it")
            (out / name).parent.mkdir(parents=True, exist_ok=True)
        # Whatever can fail, such as a full disk, fails during the copy; the renames then are brief.
        with tempfile.TemporaryDirectory(prefix=".publishing-", dir=out) as folder:
            ready = shutil.copytree(staging, Path(folder) / "files", copy_function=shutil.copyfile)
            (ready / _MANIFEST).write_text(json.dumps({"format": _MANIFEST_FORMAT, "files": files}, indent=1))
            with handling(signal.SIG_IGN, signal.SIGINT, signal.SIGTERM):
                _swap(ready, out, [*files, _MANIFEST], stale, Path(folder) / "earlier")


def add_beside(staging: Path, out: Path, subfolder: str) -> None:
    """Publish into a subfolder of a finished run, whose next replacement removes it too."""
    publish(staging, out / subfolder, ())
    added = [*_own_files(out / subfolder), _MANIFEST]
    files = _own_files(out) | {f"{subfolder}/{name}": digest(out / subfolder / name) for name in added}
    with _writing_to(out):
        (out / _MANIFEST).write_text(json.dumps({"format": _MANIFEST_FORMAT, "files": files}, indent=1))


def _swap(ready: Path, out: Path, names: list[str], stale: list[str], earlier: Path) -> None:
    """Old files out, new files in; undone if a file is locked, as by a spreadsheet on Windows.

    result.json leaves first and arrives last, so it never stands beside another run's files.
    """
    earlier.mkdir()
    leaving = sorted(
        (name for name in (*names, *stale) if (out / name).exists()), key=lambda name: name != RESULT
    )
    moves = [(out / name, earlier / str(number)) for number, name in enumerate(leaving)]
    moves += [(ready / name, out / name) for name in sorted(names, key=lambda name: name == RESULT)]
    for made, (source, destination) in enumerate(moves):
        try:
            source.replace(destination)
        except OSError:
            for origin, moved in reversed(moves[:made]):
                moved.replace(origin)
            raise
    for name in stale:
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):
                (out / parent).rmdir()  # only if empty


def _own_files(out: Path) -> dict[str, str]:
    """What the last run wrote and nobody has changed since."""
    try:
        files = json.loads((out / _MANIFEST).read_text())["files"].items()
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}
    return {name: expected for name, expected in files if is_intact(out, name, expected)}


@contextmanager
def _writing_to(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = (
            f"cannot be written to ({error.strerror or 'a copy failed'}); free it or choose another folder"
        )
        raise InputError(out, "--out", cause) from None
