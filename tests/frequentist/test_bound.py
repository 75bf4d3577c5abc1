"""The lower bound on life where there is no estimate."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt import Model, Plan
from bayes_sslt.cli import main
from tests.oracle import read

HEAT, POWER = Model("weibull", "arrhenius"), Model("weibull", "inverse_power")
OVEN = Plan([900], [60, 150], "C", 20, sslt.TypeI(1000), 40)
HOT = [906.5, 916.9, 918.2, 925.3, 927.0, 932.9, 937.0, 943.3, 945.5, 948.7, 956.6, 960.7, 961.9, 968.9, 974.7, 976.2]
NONE_COLD, SURVIVORS = read(OVEN, time=HOT), read(OVEN, time=[1000], status=[0], count=[20])
VOLTS = Plan([500, 800], [30, 38, 46], None, 20, sslt.TypeI(1000), 20)
TIMES = [208, 340, 387, 522, 537, 657, 664, 701, 711, 755, 854, 878, 888, 910, 913, 942, 961]
TENTH, DROP = -np.log(0.9), stats.norm.ppf(0.95) ** 2 / 2


def lower(*arguments, **where):
    return sslt.life_bound(*arguments, **where).lower[0]


def test_no_failure_at_the_low_step_gives_a_bound_and_the_refusal_points_to_it():
    with pytest.raises(sslt.NoEstimateError, match="life_bound"):
        sslt.fit_mle(HEAT, NONE_COLD)
    table = sslt.life_bound(HEAT, NONE_COLD)
    assert 4200 < table.lower[0] < 4256  # a grid gives the latter, and errs high
    assert np.isnan(table.estimate[0])
    assert 0 < lower(HEAT, NONE_COLD, method="calibrated") <= table.lower[0]


def test_an_empty_exponential_step_has_its_closed_form():
    assert lower(Model("exponential"), NONE_COLD, step=1) == pytest.approx(TENTH * 20 * 900 / DROP, rel=1e-4)


def test_with_an_estimate_it_is_the_fit_s_bound_and_defaults_to_the_mildest_step():
    data = read(VOLTS.replace(use_stress=None), time=TIMES)
    expected = sslt.fit_mle(POWER, data).quantile([0.01, 0.1], step=1, side="lower", level=0.9)
    table = sslt.life_bound(POWER, data, [0.01, 0.1], level=0.9)
    pd.testing.assert_frame_equal(table, expected.drop(columns=["sd", "upper"]))


@pytest.mark.parametrize("method", ["profile", "calibrated"])
def test_no_failure_and_a_known_shape_give_the_zero_failure_bound(method):
    data = read(Plan(censoring=sslt.TypeI(1000)), time=[1000], status=[0], count=[20])
    scale = lower(Model("weibull", fixed={"shape": 2}), data, 1 - np.exp(-1), method=method)
    assert scale == pytest.approx(1000 * np.sqrt(20 / -np.log(0.05)), rel=1e-4)  # 2,584


def test_under_a_law_it_needs_the_slope_or_at_least_its_sign():
    factors = np.exp(0.7 / 8.617333262e-5 * (1 / 313.15 - 1 / np.array([333.15, 423.15])))
    margin = np.sqrt(TENTH * 20 / -np.log(0.05))
    assert lower(HEAT.replace(fixed={"shape": 2, "slope": 0.7}), SURVIVORS) == pytest.approx(
        margin * factors @ [900, 100], rel=1e-4
    )
    assert lower(HEAT.replace(fixed={"shape": 2}, monotone=True), SURVIVORS) == pytest.approx(margin * 1000, rel=1e-4)
    for model, cure in ((HEAT.replace(fixed={"shape": 2}), "monotone=True"), (HEAT, "a known shape")):
        with pytest.warns(sslt.BoundaryWarning, match=f"no lower bound above 0. One would follow from {cure}"):
            assert lower(model, SURVIVORS) == 0


@pytest.mark.parametrize("rare", [None, 0, 5, 16])
def test_a_rare_cause_does_not_cost_the_unit_its_bound(rare):
    causes = ["seal" if index == rare else "coil" for index in range(17)]
    data = sslt.read_data(pd.DataFrame({"time": TIMES, "cause": causes}), VOLTS, causes=["coil", "seal"])
    with pytest.warns(sslt.BoundaryWarning, match="seal .* is taken to follow the law and shape of cause coil"):
        assert lower(POWER, data) == pytest.approx(lower(POWER, read(VOLTS, time=TIMES)))
    assert lower(POWER, data, cause="coil") > 100
    with pytest.warns(sslt.BoundaryWarning, match="no lower bound"):
        assert lower(POWER, data, cause="seal") == 0


def test_a_cause_with_no_failure_and_nothing_else_unknown_counts_in_full():
    plan = Plan(units=10, censoring=sslt.TypeI(100))
    data = sslt.read_data(pd.DataFrame({"time": [20, 50, 70], "cause": "a"}), plan, causes=["a", "b"])
    assert lower(Model("exponential"), data, cause="b") == pytest.approx(TENTH * 840 / DROP, rel=1e-4)
    assert lower(Model("exponential"), data) == pytest.approx(lower(Model("exponential"), data, cause="a"), rel=1e-3)


def test_analyze_the_command_and_the_report_show_the_bound(tmp_path, capsys):
    NONE_COLD.to_frame().to_csv(tmp_path / "test.csv", index=False)
    line = "--change-times 900 --end-time 1000 --stress 60,150 --stress-unit C --use-stress 40 --relation arrhenius"
    assert (
        main(
            [
                "analyze",
                str(tmp_path / "test.csv"),
                *line.split(),
                "--method",
                "mle",
                "--report",
                str(tmp_path / "r.html"),
            ]
        )
        == 0
    )
    for text in (capsys.readouterr().out.splitlines()[0], (tmp_path / "r.html").read_text("utf-8")):
        assert "has no estimate. With 95% confidence it is at least 4,240" in text
    with pytest.warns(sslt.SSLTWarning, match="no maximum-likelihood fit"):
        result = sslt.analyze(HEAT, NONE_COLD, method="mle").to_dict()
    assert result["lower_bound"] == {
        "life": "B10",
        "estimate": None,
        "lower": pytest.approx(4228, abs=28),
        "method": "calibrated",
    }
    with pytest.raises(sslt.NoEstimateError, match="One would follow from a known shape"):
        sslt.analyze(HEAT, SURVIVORS, method="mle")


THREE_STEPS = Plan([500, 800], [85, 105, 125], "C", 20, sslt.TypeI(1000), 50)


def test_a_cause_that_may_strike_all_at_once_after_the_test_leaves_a_bound_near_its_end():
    rows = {
        "time": [502.17, 570.37, 918.65, 861.01, 619.51, 893.65, 714.37, 502.66, 823.07],
        "cause": list("11?11111?"),
    }
    data = sslt.read_data(pd.DataFrame(rows), THREE_STEPS, causes=["1", "2"])
    with pytest.warns(sslt.BoundaryWarning, match="a rare cause sets this bound"):
        assert lower(Model("lognormal", "arrhenius", monotone=True), data) == pytest.approx(945, rel=0.01)  # by SciPy


@pytest.mark.parametrize(
    ("family", "times", "expected"), [("weibull", [850], 952), ("lognormal", [510, 600, 700], 554)]
)
def test_a_likelihood_that_levels_off_slowly_still_gives_its_bound(family, times, expected):
    model = Model(family, "arrhenius", "failure_rate", monotone=True)
    assert lower(model, read(THREE_STEPS, time=times)) == pytest.approx(expected, rel=0.01)  # by SciPy
