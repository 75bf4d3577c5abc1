"""Chapter 3 of Han's thesis: stress 10 + 5i, use at 10, and a mean life of 100·ρ^(i − 1)."""

import math

import numpy as np
import pytest
from scipy import optimize

import bayes_sslt as sslt

CRITERIA = ("C", "D", "information_trace")


def best(steps, ratio, criterion, withdrawal=0.1, units=None):
    means, stress = 100 * ratio ** np.arange(steps), 15 + 5 * np.arange(steps)
    return sslt.optimal_step_length(means, stress, 10, withdrawal=withdrawal, criterion=criterion, units=units)


@pytest.mark.parametrize(
    ("steps", "ratio", "withdrawal", "lengths"),
    [
        (2, 0.1, 0.1, (91.6, 60.6, 30.9)),
        (2, 0.3, 0.1, (93.6, 72.7, 64.1)),
        (2, 0.5, 0.1, (95.1, 81.2, 87.7)),
        (2, 0.3, 0.2, (77.9, 63.1, 59.1)),
        (3, 0.3, 0.1, (31.4, 21.6, 16.2)),
        (4, 0.3, 0.1, (9.9, 6.7, 4.7)),
    ],
)
def test_unconditional_step_lengths(steps, ratio, withdrawal, lengths):
    results = [best(steps, ratio, criterion, withdrawal) for criterion in CRITERIA]
    assert [plan.step_length for plan in results] == pytest.approx(lengths, abs=0.1)
    assert {plan.optimum for plan in results} == {"global"}


def test_withdrawal_proportions_and_feasibility_bounds():
    assert [best(2, 0.3, c).proportions[0] for c in CRITERIA] == pytest.approx([0.25, 0.21, 0.19], abs=0.006)
    assert best(2, 0.3, "C").longest == pytest.approx(230.3, abs=0.1)
    # The thesis has 77.2 for three steps, but by then fewer units survive step 2 than are to be withdrawn.
    bound = optimize.brentq(lambda length: (np.exp(-length / 100) - 0.1) * np.exp(-length / 30) - 0.1, 1, 200)
    assert best(3, 0.3, "C").longest == pytest.approx(bound)
    assert best(2, 0.3, "C", withdrawal=0).longest == math.inf


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.BoundaryWarning")
@pytest.mark.parametrize(
    ("units", "ratio", "withdrawal", "lengths", "kind"),
    [  # Tables 3.5 and 3.6
        (5, 0.1, 0.1, (119.6, 71.2, 31.4), "local"),
        (5, 0.3, 0.1, (123.2, 90.6, math.nan), "none"),
        (5, 0.5, 0.1, (130.5, 113.6, math.nan), "none"),
        (10, 0.3, 0.1, (95.7, 73.3, 64.6), "local"),
        (10, 0.5, 0.1, (97.7, 82.5, 92.8), "local"),
        (10, 0.5, 0.2, (79.1, 69.8, 81.3), "global"),
        (10, 0.3, 0.2, (78.5, 63.3, 59.4), "global"),
    ],
)
def test_conditional_step_lengths(units, ratio, withdrawal, lengths, kind):
    results = [best(2, ratio, criterion, withdrawal, units) for criterion in CRITERIA]
    assert [plan.step_length for plan in results] == pytest.approx(lengths, abs=0.1, nan_ok=True)
    assert results[2].optimum == kind


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.BoundaryWarning")
@pytest.mark.parametrize(("ratio", "efficiencies"), [(0.1, (1.09, 1.04)), (0.3, (1.10, 1.09))])
def test_efficiencies_of_table_3_9(ratio, efficiencies):
    assert [best(2, ratio, criterion, units=5).efficiency for criterion in "CD"] == pytest.approx(
        efficiencies, abs=0.006
    )


def test_with_many_units_the_condition_ceases_to_matter():
    assert best(3, 0.3, "C", units=200).step_length == pytest.approx(31.4, abs=0.1)


@pytest.mark.parametrize(("units", "message"), [(10, "only a local optimum"), (5, "no optimal step length")])
def test_an_optimum_that_is_local_or_missing_gives_a_warning(units, message):
    with pytest.warns(sslt.BoundaryWarning, match=message):
        best(2, 0.3, "information_trace", units=units)


def test_bad_settings_are_refused():
    with pytest.raises(sslt.ArgumentError, match="2 mean lives and 3 stresses"):
        sslt.optimal_step_length([100, 30], [1, 2, 3], 0)
    with pytest.raises(sslt.ArgumentError, match="no unit is left"):
        best(3, 0.3, "C", withdrawal=0.5)
