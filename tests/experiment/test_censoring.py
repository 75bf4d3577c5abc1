import numpy as np
import pytest

import bayes_sslt as sslt
from bayes_sslt.experiment.censoring import censoring_from_dict

LIFETIMES = np.array([[7.0, 1, 5, 3, 9, 2]])
# When each unit above is last seen, worked out from the scheme's definition with a change at 2.5.
SEEN = {
    sslt.TypeI(4): [4, 1, 4, 3, 4, 2],
    sslt.TypeII(2): [2, 1, 2, 2, 2, 2],
    sslt.HybridTypeI(4, 4): [4, 1, 4, 3, 4, 2],
    sslt.HybridTypeI(2, 4): [2, 1, 2, 2, 2, 2],
    sslt.HybridTypeII(4, 4): [5, 1, 5, 3, 5, 2],
    sslt.HybridTypeII(2, 4): [4, 1, 4, 3, 4, 2],
    sslt.ProgressiveTypeI(8, [1]): [2.5, 1, 5, 3, 8, 2],
    sslt.ProgressiveTypeI(8, proportions=[0.5]): [2.5, 1, 2.5, 3, 8, 2],
    sslt.ProgressiveTypeI(8, [5], times=[4]): [4, 1, 4, 3, 4, 2],
    sslt.ProgressiveTypeII([2, 0, 1]): [1, 1, 1, 3, 3, 2],
}


@pytest.mark.parametrize("scheme", SEEN, ids=str)
def test_units_leave_as_the_scheme_says(scheme):
    assert np.minimum(LIFETIMES, scheme.exit_times(LIFETIMES, [2.5]))[0].tolist() == SEEN[scheme]
    assert censoring_from_dict(scheme.to_dict()) == scheme


def test_progressive_type_2_spacings_have_their_exponential_means():
    lifetimes = np.random.default_rng(1).exponential(size=(20_000, 8))
    exits = sslt.ProgressiveTypeII([3, 0, 2]).exit_times(lifetimes, ())
    failures = np.sort(np.where(lifetimes <= exits, lifetimes, np.inf))
    assert np.isinf(failures[:, 3:]).all()
    # 8, then 4, then 3 units are running before the three failures.
    assert failures[:, :3].mean(axis=0) == pytest.approx(np.cumsum([1 / 8, 1 / 4, 1 / 3]), rel=0.03)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sslt.TypeI(0), "end_time must be above 0"),
        (lambda: sslt.TypeII(2.5), "failures must be a whole number"),
        (lambda: sslt.HybridTypeI(0, 6), "at least 1"),
        (lambda: sslt.ProgressiveTypeI(6), "either withdrawals"),
        (lambda: sslt.ProgressiveTypeI(6, proportions=[20]), r"for 20% write 0\.2"),
        (lambda: sslt.ProgressiveTypeI(6, [1], times=[6]), "not before end_time 6"),
        (lambda: sslt.ProgressiveTypeII([]), "withdrawals is empty"),
        (lambda: sslt.ProgressiveTypeII([-1]), "at least 0"),
        (lambda: censoring_from_dict({"scheme": "type1"}), "did you mean 'type_1'"),
    ],
)
def test_a_bad_scheme_is_refused(make, message):
    with pytest.raises(sslt.PlanError, match=message):
        make()
