import json
import os
import signal
import subprocess
import sys

import pytest
from front_configs import COSINE_RESPONSE, COSINE_SHEET, snapshot, write

import pipeline

PIPELINE = [sys.executable, "-m", "pipeline"]


def command(folder, *arguments, **environment):
    variables = os.environ | {"PYTHONIOENCODING": "utf-8"} | environment
    return subprocess.run(
        [*PIPELINE, *arguments], cwd=folder, env=variables, capture_output=True, encoding="utf-8"
    )


def test_help_loads_no_numerical_library(tmp_path):
    done = command(tmp_path, "--help", PYTHONPROFILEIMPORTTIME="1")
    assert done.returncode == 0
    assert all(word in done.stdout for word in ("run", "analyze", "lut"))
    assert "typer" in done.stderr and "numpy" not in done.stderr and "pydantic" not in done.stderr


def test_analyze_writes_every_open_order_to_the_default_folder(tmp_path):
    write(tmp_path, COSINE_SHEET, ('"cosine"', '"[bold]=1+1"'))
    done = command(tmp_path, "analyze", "design.toml", "--no-report", PYTHONIOENCODING="ascii")
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("[bold]=1+1: 75 GHz") and "85.27 %" in done.stdout
    data = json.loads((tmp_path / "out" / "bold_1_1" / "result.json").read_text())
    assert (data["format"], data["met"]) == (1, True)
    assert {(each["model"], each["incidence_deg"]) for each in data["responses"]} == {("continuous", 60)}
    solved = {each["order"]: complex(*each["s"]) for each in data["responses"]}
    assert solved == pytest.approx(COSINE_RESPONSE, abs=2e-6)


def test_a_miss_is_status_1_and_bad_input_is_status_2(tmp_path):
    config = COSINE_SHEET + "[[target]]\nincidence = 60\norder = -1\npower = 1.0\n"
    write(tmp_path, config)
    missed = command(tmp_path, "analyze", "design.toml", "--out", "here", "--no-report")
    assert missed.returncode == 1
    assert "85.27 %*" in missed.stdout and "NOT MET" in missed.stdout
    assert max(map(len, missed.stdout.splitlines())) <= 80
    before = snapshot(tmp_path / "here")

    write(tmp_path, config, ("4.2", "-4.2"))
    for arguments in (["analyze"], ["lut", "build"]):
        refused = command(tmp_path, *arguments, "design.toml", "--out", "here")
        assert refused.returncode == 2
        assert (
            refused.stderr
            == "error: design.toml: stack[2].permittivity (line 13): must be at least 1, not -4.2\n"
        )
    assert snapshot(tmp_path / "here") == before


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_run_that_is_stopped_leaves_the_earlier_outputs_whole(tmp_path, number, status):
    pipeline.analyze(write(tmp_path, COSINE_SHEET), tmp_path / "here", report=False, jobs=1)
    before = snapshot(tmp_path / "here")
    write(tmp_path, COSINE_SHEET, ("4.2", "4.3"))
    # The signal arrives when the new result is complete but not yet published.
    script = (
        "import os, pipeline.cli, pipeline.outputs.folder as folder; publish = folder.publish;"
        f"folder.publish = lambda *given: (os.kill(os.getpid(), {number.value}), publish(*given));"
        "pipeline.cli.main()"
    )
    arguments = ["analyze", "design.toml", "--out", "here", "--no-report", "--jobs", "1"]
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        capture_output=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    assert done.returncode == status and b"Traceback" not in done.stderr
    assert snapshot(tmp_path / "here") == before
