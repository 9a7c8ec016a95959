"""Lookup tables between the size of a meta-atom and its sheet admittance."""
