"""What the `lut` commands do. Its one public name leads from a config to the API of `meta_atom_lut`."""

from pipeline.lut.sheet import table_setup

__all__ = ["table_setup"]
