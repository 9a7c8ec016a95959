"""What the report says beyond the design point: sweeps, the channel network, fields, patterns and yield."""
