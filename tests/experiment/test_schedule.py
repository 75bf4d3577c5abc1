import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_sslt as sslt
from bayes_sslt import Plan, Schedule

DAY = Schedule([0, 8, 24], [15, 30, 15], repeat=True)


def test_a_schedule_ramps_holds_jumps_and_repeats():
    assert Schedule([0, 10, 10, 20], [0, 5, 8, 8]).at([0, 4, 10, 10.001, 99]).tolist() == [0, 2, 5, 8, 8]
    assert Schedule([0, 10, 20], [1, 2, 3], between="hold").at([10, 11, 21]).tolist() == [1, 2, 3]
    np.testing.assert_allclose(DAY.at([8, 16, 24e6 + 4]), [30, 22.5, 22.5])
    shift = Schedule([0, 8, 24], [40, 20, 40], between="hold", repeat=True)
    assert shift.at([8, 9, 24, 25]).tolist() == [40, 20, 20, 40]


@given(st.lists(st.floats(0.1, 9), min_size=2, max_size=5), st.integers(1, 3), st.booleans())
def test_stresses_together_keep_their_own_values(lengths, multiple, repeat):
    times = np.append(0, np.cumsum(lengths))
    first = Schedule(times, np.sin(times), repeat=repeat)
    second = Schedule([0, 0.3 * multiple * times[-1], multiple * times[-1]], [1, 2, 1], "hold", repeat)
    at = np.linspace(0.0137, 7.1 * times[-1], 60)
    expected = np.column_stack([first.at(at), second.at(at), 0 * at + 85])
    np.testing.assert_allclose(Schedule.together(first, second, 85).at(at), expected, atol=1e-9)


def test_equal_histories_are_equal_however_they_are_written():
    assert (
        Schedule([0, 300, 600], [20, 50, 80]) == Schedule([0, 600, 700], [20, 80, 80]) != Schedule([0, 600], [20, 81])
    )
    assert Schedule([0, 5], [1, 2], between="hold") == Schedule([0, 5, 5], [1, 1, 2])
    assert hash(pickle.loads(pickle.dumps(DAY))) == hash(DAY)


def test_a_few_holds_are_steps():
    plan = Plan(schedule=Schedule([0, 5, 9], [293, 353, 400], between="hold"), censoring=sslt.TypeI(6))
    assert (plan.change_times, plan.stress, plan.varies) == ((5,), (293, 353), False)
    assert plan.replace(censoring=sslt.TypeI(10)).stress == (293, 353, 400)
    assert plan.replace(change_times=[2]) == Plan([2], [293, 353], censoring=sslt.TypeI(6))


def test_a_plan_file_holds_schedules(tmp_path):
    (path := tmp_path / "plan.toml").write_text(
        'schedule = [{times = [0, 600], stress = [20, 80]}, 85]\nstress_unit = ["C", "%"]\n'
        "use_stress = [{times = [0, 8, 24], stress = [15, 30, 15], repeat = true}, 50]"
    )
    plan = sslt.read_plan(path)
    assert (plan.schedule.at(300).tolist(), plan.use_stress.at(32).tolist()) == ([50, 85], [30, 50])
    assert Plan.from_dict(plan.to_dict()) == plan
    assert str(plan) == "20 to 80 C and 85 % by 600, then 80 C and 85 %"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Schedule([1, 2], [1, 2]), "starts at time 0"),
        (lambda: Schedule([0, 5, 3], [1, 2, 3]), "3 follows 5"),
        (lambda: Schedule([0, 5, 5, 5], [1, 2, 3, 4]), "three times"),
        (lambda: Schedule([0, 5], [1]), "2 times and 1 stresses"),
        (lambda: Schedule([0, 5], [1, np.nan]), "finite number"),
        (lambda: Schedule([0, 5], [1, "2"]), "finite number"),
        (lambda: Schedule([0, 5], [[1, 2], [1]]), "differ in length"),
        (lambda: Schedule([0, 5], [1, 2], "steps"), "unknown between"),
        (lambda: Schedule([0, 8], [40, 20], "hold", True), "never be held"),
        (lambda: Schedule([0], [[1] * 9]), "limit of 8"),
        (lambda: Schedule.together(DAY, Schedule([0, 9], [1, 2])), r"repeated\(cycles\)"),
        (lambda: Schedule.together(DAY, Schedule([0, np.pi], [1, 2], repeat=True)), "never come round"),
        (lambda: Plan([5], schedule=DAY), "not both"),
        (lambda: Plan(schedule=[0, 600]), "must be a Schedule"),
        (lambda: Plan(schedule=DAY, use_stress=(20, 50)), "disagree on how many"),
        (lambda: Plan([5], [(20, "A"), (30, "B")]), "same in every step"),
    ],
)
def test_a_bad_schedule_is_refused(make, message):
    with pytest.raises(sslt.PlanError, match=message):
        make()
