"""Draws the axes, the orders and the ports, as docs/images/conventions.png."""

import math
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Arc, Rectangle

IMAGE = Path(__file__).parents[1] / "images" / "conventions.png"
INCOMING, OUTGOING, METAL, SLAB = "#1f5fa8", "#c2410c", "#b87333", "#dfe8d5"


def arrow(axes, start, end, colour="black", style="-|>"):
    properties = {"arrowstyle": style, "color": colour, "lw": 1.6, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", end, start, arrowprops=properties)


def label(axes, place, text, colour="black"):
    axes.text(*place, text, color=colour, ha="center", va="center")


def towards(degrees, radius):
    """A direction from the normal, positive towards +z."""
    return radius * np.array([math.sin(math.radians(degrees)), math.cos(math.radians(degrees))])


def side_view(axes, title):
    axes.add_patch(Rectangle((-1.2, -0.2), 2.4, 0.2, color=SLAB))
    axes.plot([-1.2, 1.2], [-0.2, -0.2], color="0.3", lw=3)
    for start in (-1.2, -0.4, 0.4):
        for left, width in ((0.03, 0.28), (0.37, 0.2), (0.65, 0.1)):
            axes.add_patch(Rectangle((start + left, 0), width, 0.025, color=METAL))
    axes.plot([0, 0], [0, 0.88], ":", color="0.6", lw=1)
    axes.set_title(title)


def orders(axes):
    side_view(axes, "Orders, seen from the side")
    incidence, spacing = 30, 0.7
    arrow(axes, towards(-incidence, 1.05), towards(-incidence, 0.12), INCOMING)
    label(axes, (-0.82, 1.0), "incidence θ = 30°", INCOMING)
    axes.add_patch(Arc((0, 0), 0.8, 0.8, theta1=90, theta2=90 + incidence, color=INCOMING))
    for order in (-2, -1, 0):
        angle = math.degrees(math.asin(math.sin(math.radians(incidence)) + order * spacing))
        arrow(axes, towards(angle, 0.12), towards(angle, 0.85), OUTGOING)
        text = f"n = {order}\n{angle:.0f}°".replace("-", "−")
        label(axes, towards(angle + 5 * (order == -1), 1.02 + 0.04 * (order == -2)), text, OUTGOING)
    label(axes, (0, -0.52), "sin θₙ = sin θ + nλ/D; here λ/D = 0.7")
    arrow(axes, (-0.4, -0.3), (0.4, -0.3), style="<|-|>")
    label(axes, (0, -0.38), "period D")
    label(axes, (0.95, -0.1), "slab")
    label(axes, (0.95, -0.3), "ground")
    arrow(axes, (0.85, 0.25), (1.15, 0.25))
    arrow(axes, (0.85, 0.25), (0.85, 0.55))
    label(axes, (1.22, 0.25), "z")
    label(axes, (0.85, 0.62), "x")


def top_view(axes):
    axes.set_title("Polarisations, seen from above")
    axes.add_patch(Rectangle((-1.0, -0.2), 2.0, 0.7, facecolor=SLAB, edgecolor="0.3"))
    for left, width, length in ((-0.93, 0.7, 0.58), (-0.08, 0.5, 0.42), (0.62, 0.25, 0.25)):
        axes.add_patch(Rectangle((left, 0.15 - length / 2), width, length, color=METAL))
    arrow(axes, (-1.0, -0.3), (1.0, -0.3), style="<|-|>")
    label(axes, (0, -0.38), "period D, along z (the mask file's x)")
    arrow(axes, (1.08, -0.2), (1.08, 0.5), style="<|-|>")
    axes.text(1.14, 0.15, "height, along y", rotation=90, va="center")
    axes.plot(-1.0, -0.2, "ko", ms=5)
    axes.text(-1.2, -0.52, "● the origin of the mask, and of every phase", va="center")
    arrow(axes, (-0.85, 0.68), (-0.85, 1.05), INCOMING)
    axes.text(-0.78, 0.87, "E in TE", color=INCOMING, va="center")
    arrow(axes, (-0.2, 0.75), (0.2, 0.75), INCOMING)
    label(axes, (0, 0.87), "E in TM", INCOMING)
    axes.plot([0.5, 1.05], [0.7, 0.7], ":", color="0.5", lw=1)
    arrow(axes, (0.5, 0.7), (0.98, 1.0))
    axes.add_patch(Arc((0.5, 0.7), 0.6, 0.6, theta1=0, theta2=32))
    label(axes, (1.05, 0.79), "azimuth")
    label(axes, (0.8, 1.1), "conical incidence")


def ports(axes):
    side_view(axes, "Ports")
    for angle in (45, 0, -45):
        along = towards(-angle, 1.0)
        aside = 0.04 * np.array([along[1], -along[0]])
        arrow(axes, 0.9 * along - aside, 0.25 * along - aside, INCOMING)
        arrow(axes, 0.25 * along + aside, 0.9 * along + aside, OUTGOING)
        label(axes, 1.05 * along + (0, 0.08 * (angle == 0)), f"angle = {angle}".replace("-", "−"))
    label(axes, (0, -0.38), "A port sends at its angle, and receives")
    label(axes, (0, -0.52), "the wave that travels back towards it")


if __name__ == "__main__":
    figure, panels = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
    for draw, axes in zip((orders, top_view, ports), panels, strict=True):
        draw(axes)
        axes.set(xlim=(-1.3, 1.3), ylim=(-0.6, 1.25), aspect="equal")
        axes.axis("off")
    figure.savefig(IMAGE, dpi=100)
