"""Priors, the PyMC model, the sampler, the posterior and its checks."""
