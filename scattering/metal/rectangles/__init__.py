"""Full-wave solver for periodic rows of thin rectangular patches; docs/fullwave.md gives the method."""
