"""What a run leaves behind: result.json, the CSV files, the terminal's summary, and their folder."""
