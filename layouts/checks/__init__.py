"""Checks on files read back: design rules, what mask writers accept, and agreement between formats."""
