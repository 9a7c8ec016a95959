"""The frozen values that stages hand on, and that the outputs and the report read."""
