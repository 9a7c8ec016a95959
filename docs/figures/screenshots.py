"""Runs the tutorial's boards and the filter, and takes the pictures of their reports. It needs Chromium."""

import sys
import tempfile
from pathlib import Path

import pipeline

sys.path += [str(Path(__file__).parents[2]), str(Path(__file__).parents[2] / "tests")]
from browser import open_tab

ROOT = Path(__file__).parents[2]

# For each config: the command, and the picture to take of each section.
PICTURES = {
    "tutorial/first_try.toml": (pipeline.run, {"verdict": "tutorial_miss", "power": "tutorial_power"}),
    "tutorial/to_order.toml": (
        pipeline.run,
        {"verdict": "tutorial_met", "frequency": "tutorial_band", "tolerance": "tutorial_yield"},
    ),
    "loaded_cross/filter.toml": (pipeline.analyze, {"layout": "filter_cell", "frequency": "filter_band"}),
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, open_tab(Path(folder, "profile")) as tab:
        for config, (command, pictures) in PICTURES.items():
            tab.open(command(ROOT / "examples" / config, Path(folder, "out")).folder / "report.html")
            for section, name in pictures.items():
                (ROOT / "docs" / "images" / f"{name}.png").write_bytes(tab.picture(section))
