"""The description of a test and its outcome: plans, stress schedules, censoring schemes and data."""
