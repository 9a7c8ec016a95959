"""Adds what `reanalyze` found to the documents that `layout` wrote. A later run replaces the additions."""

import cmath
import math
from pathlib import Path

from metasurface_io.files import write_atomically
from metasurface_io.units import format_frequency
from pipeline.records.verdict import Findings, Response
from pipeline.shop.text import ORDER_SHEET_FILE, SIMULATOR_NOTE_FILE, section

_VERDICT = "Design: "
_EXPECTED = "What to expect, by our full-wave model"
_MOST_RESPONSES = 60
_FAINTEST_PHASE = 1e-3  # the power below which a phase means little


def add_findings(findings: Findings, folder: Path) -> None:
    title, *rest = (folder / ORDER_SHEET_FILE).read_text(encoding="utf-8").split("\n")
    kept = [line for line in rest if not line.startswith(_VERDICT)]
    write_atomically(folder / ORDER_SHEET_FILE, "\n".join([title, _VERDICT + _verdict(findings), *kept]))

    note = (folder / SIMULATOR_NOTE_FILE).read_text(encoding="utf-8").partition(f"\n{_EXPECTED}\n")[0]
    responses = findings.analyses[-1].responses
    strongest = sorted(responses, key=lambda response: -abs(response.s))[:_MOST_RESPONSES]
    rows = [_row(response) for response in responses if response in strongest]
    if len(rows) < len(responses):
        rows.append(("Weaker orders", "are in result.json"))
    write_atomically(folder / SIMULATOR_NOTE_FILE, note + section(_EXPECTED, rows))


def _verdict(findings: Findings) -> str:
    best = findings.analyses[-1]
    if not best.converged:
        return "NOT CHECKED: the full-wave solution did not converge; do not order this mask yet"
    if missed := sum(not outcome.met for outcome in best.outcomes):
        return f"MISSES {missed} of {len(best.outcomes)} wanted values; see result.json before ordering"
    return "meets every target, as drawn and solved full wave" if best.outcomes else "no targets were set"


def _row(response: Response) -> tuple[str, str]:
    wave = f"{response.incidence:g}°{' from below' * response.from_below}, {response.polarization}"
    power = abs(response.s) ** 2
    value = f"{100 * power:.2f} % of the power"
    if power >= _FAINTEST_PHASE:
        value += f", phase {math.degrees(cmath.phase(response.s)):z.1f}°"
    value = value if response.converged else "not converged"
    return (
        f"{wave}, {format_frequency(response.frequency)}",
        f"{response.side} order {response.order}: {value}",
    )
