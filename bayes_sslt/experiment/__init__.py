"""What was run and seen: plans, censoring, data and the file reader."""
