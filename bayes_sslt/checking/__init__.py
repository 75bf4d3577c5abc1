"""Checking a model against its data, and choosing among models."""
