"""Draws each atom with its dimensions, from the very polygons of the masks, as docs/images/atoms.png."""

from pathlib import Path

import matplotlib.pyplot as plt
import shapely

from layouts.atoms import metal
from layouts.cell import Atom, Process, Subcell

IMAGE = Path(__file__).parents[1] / "images" / "atoms.png"
METAL, SLAB, INK = "#d9a066", "#eef2e8", "#1f2933"
UM = 1e-6
WIDTH, HEIGHT, ISOLATION, WAVE = 120, 150, 24, 24
SUBCELL, PROCESS = Subcell(WIDTH * UM, HEIGHT * UM, ISOLATION * UM, WAVE * UM, "y"), Process(4 * UM, 4 * UM)
SIDE, TOP = WIDTH / 2, HEIGHT / 2

# For each atom its sizes in µm, and its dimension lines as (name, start, end, place of the name).
ATOMS = {
    "gap": (
        (26,),
        [
            ("gap", (0, -13), (0, 13), (16, 0)),
            ("isolation", (SIDE - 12, 45), (SIDE + 12, 45), (SIDE - 36, 45)),
            ("period / count", (-SIDE, -TOP - 7), (SIDE, -TOP - 7), (0, -TOP - 15)),
            ("height", (-SIDE - 20, -TOP), (-SIDE - 20, TOP), (-SIDE - 20, TOP + 7)),
        ],
    ),
    "meander": (
        (22,),
        [
            ("meander_period", (-18, 32), (6, 32), (-6, 41)),
            ("amplitude", (SIDE - 6, 0), (SIDE - 6, -22), (SIDE - 22, -35)),
        ],
    ),
    "strip": ((30,), [("width", (-15, 0), (15, 0), (0, 10))]),
    "patch": (
        (44, 64),
        [("width", (-32, 0), (32, 0), (0, 9)), ("gap", (0, TOP - 22), (0, TOP + 22), (15, TOP + 6))],
    ),
}


def draw(axes, name, sizes, dimensions):
    shape = shapely.transform(
        metal(Atom(name, *(size * UM for size in sizes)), SUBCELL, PROCESS), lambda p: p / UM
    )
    axes.fill([-SIDE, SIDE, SIDE, -SIDE], [-TOP, -TOP, TOP, TOP], fc=SLAB, ec="0.5", ls="--", lw=0.8)
    for column, row in ((0, 0), (1, 0), (0, 1)):
        for part in shapely.get_parts(shape):
            points = shapely.get_coordinates(part) + (column * WIDTH, row * HEIGHT)  # noqa: RUF005
            axes.fill(*points.T, color=METAL, lw=0, alpha=0.3 if column or row else 1)
    for text, start, end, place in dimensions:
        arrow = {"arrowstyle": "<->", "color": INK, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", start, end, arrowprops=arrow)
        axes.text(*place, text, ha="center", va="center", color=INK)
    axes.set(xlim=(-SIDE - 34, SIDE + 22), ylim=(-TOP - 24, TOP + 30), aspect="equal", title=name)
    axes.axis("off")


if __name__ == "__main__":
    figure, panels = plt.subplots(1, len(ATOMS), figsize=(11, 3.5), layout="constrained")
    for axes, (name, (sizes, dimensions)) in zip(panels, ATOMS.items(), strict=True):
        draw(axes, name, sizes, dimensions)
    figure.supxlabel(
        "In TE: z runs to the right, and y and E upwards. Paler metal is the neighbours'.", size=10
    )
    figure.savefig(IMAGE, dpi=110, bbox_inches="tight")
