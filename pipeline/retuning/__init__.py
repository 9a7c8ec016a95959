"""Optimises the atoms' sizes on the full-wave model."""
