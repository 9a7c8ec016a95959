"""The stages of a run, a file each. A stage takes the design so far and returns it with its own part added."""
