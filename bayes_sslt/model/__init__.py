"""Families, relations, parameters, the likelihood, simulation and life quantities."""
