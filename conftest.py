"""Settings shared by the tests and the docstring examples."""

import matplotlib
import pytest
from hypothesis import settings

import bayes_sslt
from bayes_sslt.model.families import FAMILIES

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _package_in_examples(doctest_namespace):
    doctest_namespace["sslt"] = bayes_sslt


@pytest.fixture(autouse=True)
def _own_families_do_not_leak():
    before = dict(FAMILIES)
    yield
    FAMILIES.clear()
    FAMILIES.update(before)
