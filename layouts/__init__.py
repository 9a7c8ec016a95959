"""Atom shapes, cells, arrays, design rules and mask files. Internal: it has no public names."""

__all__: list[str] = []
