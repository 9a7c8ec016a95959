"""The example's config, and the `lut` commands run in this process."""

import tomllib
from pathlib import Path

from typer.testing import CliRunner

from pipeline.cli import app

EXAMPLES = Path(__file__).parents[1] / "examples"
CONFIG = EXAMPLES / "retroreflector.toml"


def lut(*arguments):
    """What the command prints. Bad input raises."""
    result = CliRunner().invoke(app, ["lut", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def config_with(table):
    config = tomllib.loads(CONFIG.read_text(encoding="utf-8"))
    del config["cells"]["table"]
    config["cells"] |= {"table": str(table)} if table else {}
    return config
