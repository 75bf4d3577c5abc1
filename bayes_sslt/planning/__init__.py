"""Planning a test: its change times, ramp rate, allocation of units and sample size."""
