"""Measurements of speed and of agreement with the papers. Run ``python -m benchmarks``."""
