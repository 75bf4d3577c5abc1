"""Evaluating the likelihood, and climbing it."""
