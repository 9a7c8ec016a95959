"""A periodic full-wave solver for metal of any shape; docs/polygons.md gives the method."""
