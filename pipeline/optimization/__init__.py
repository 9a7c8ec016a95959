"""Numerical optimisation. It knows no physics."""
