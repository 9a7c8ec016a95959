"""Small configs for the tests of the config, the runner and the command line."""

# A sheet that three RCWA programs have solved too: at 60° it reflects these two orders.
COSINE_SHEET = """\
name = "cosine"
frequency = "75 GHz"
polarization = "TE"
period = { incidence = 60, outgoing = -60, order = -1 }
incidences = [60]

[[stack]]
kind = "sheet"
coefficients = [[-1, 0.0, 0.002], [0, 0.0, 0.00615], [1, 0.0, 0.002]]

[[stack]]
kind = "dielectric"
permittivity = 4.2
thickness = "215 µm"

[[stack]]
kind = "ground"
"""
COSINE_RESPONSE = {-1: 0.075984 - 0.92027j, 0: -0.382533 - 0.031584j}

RETROREFLECTOR = """\
frequency = "75 GHz"
polarization = "TE"
period = { incidence = 45, outgoing = -45, order = -1 }

[[stack]]
kind = "sheet"
constraints = ["lossless", "capacitive"]

[[stack]]
kind = "dielectric"
permittivity = 4.2
thickness = "215 µm"

[[stack]]
kind = "ground"

[[target]]
incidence = 45
order = -1
power = 1.0

[cells]
count = 6
atoms = ["gap"]

[process]
min_gap = "3 um"

[mask]
size = ["10 mm", "10 mm"]
"""


def write(folder, text, *changes, name="design.toml"):
    """Saves `text` with each (old, new) replaced."""
    for old, new in changes:
        assert old in text, old
        text = text.replace(old, new)
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return path


def snapshot(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
