"""Another name for `coordinate_choice.coordinates_for`."""

from bayes_sslt.bayes.sampler.coordinate_choice import coordinates_for as geometry_for

__all__ = ["geometry_for"]
