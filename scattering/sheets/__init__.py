"""Mode matching: sheets that are described by their admittance."""
