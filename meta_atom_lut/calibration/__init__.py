"""From a tidy table of exports to a corrected lookup table: `measure`, then `calibrate`."""
