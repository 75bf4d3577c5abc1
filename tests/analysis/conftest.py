from pathlib import Path

import pytest

import bayes_sslt as sslt

CASES = Path(__file__).parents[1] / "cases"


@pytest.fixture
def case():
    """Read one of the files in `cases`."""
    return lambda name, plan=None, **options: sslt.read_data(CASES / name, plan, **options)


@pytest.fixture
def cases_folder(monkeypatch):
    monkeypatch.chdir(CASES)
