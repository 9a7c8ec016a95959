"""The stages of a run, a file each. A stage takes the design so far and adds its own part."""
