"""The report of a run: report.html, its pictures as PNG, its sweeps as CSV, and the Touchstone file."""

from pipeline.report.writing import write_report

__all__ = ["write_report"]
