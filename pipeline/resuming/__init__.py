"""Saves each stage, and takes it up again only if its inputs are the same."""
