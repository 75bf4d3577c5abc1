"""From a fit to a decision: does it pass, what will come back, and what would a redesign gain."""
