"""From channel targets to a checked mask."""
