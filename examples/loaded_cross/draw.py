"""Draws slot.gds, the slot of filter.toml: a plus sign less a smaller one that floats inside it."""

from datetime import datetime
from pathlib import Path

import gdstk


def plus_sign(span: float, arm: float) -> list[gdstk.Polygon]:
    bar = gdstk.rectangle((-span / 2, -arm / 2), (span / 2, arm / 2))
    return [bar, gdstk.rectangle((-arm / 2, -span / 2), (arm / 2, span / 2))]


library = gdstk.Library(unit=1e-6, precision=1e-9)  # lengths in µm
library.new_cell("SLOT").add(*gdstk.boolean(plus_sign(8000, 1400), plus_sign(7540, 940), "not", layer=1))
library.write_gds(Path(__file__).with_name("slot.gds"), timestamp=datetime(2000, 1, 1))
