"""Errors, text, units and safe writing for the files that people touch. Internal: it has no public names."""

__all__: list[str] = []
