"""The one error that bad input raises."""

from os import PathLike


class InputError(ValueError):
    """Input that the user can mend. The message names the file, the key or line, and the cause."""

    def __init__(self, file: str | PathLike[str] | None, key: str | None, cause: str) -> None:
        super().__init__(file, key, cause)
        self.file, self.key, self.cause = file, key, cause

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.file, self.key, self.cause) if part)
