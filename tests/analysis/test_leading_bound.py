"""The bounds with which an analysis leads: the direction of stress, rare causes, upper bounds and tiny tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt import Model, Plan
from bayes_sslt.cli import main
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.frequentist import calibration
from bayes_sslt.frequentist.cutoffs import several_causes_root
from bayes_sslt.model.directions import known_directions
from benchmarks import verdicts
from benchmarks.designs import COMPETING, DESIGNS
from tests import monotone_oracle, oracle

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sslt.errors.SSLTWarning")
HEAT, OVEN = Model("weibull", "arrhenius"), COMPETING["cross"].plan
NORMAL = stats.norm.ppf(0.95)


def leading(model, data, **options):
    """The analysis without its tables of intervals, which are slow."""
    return sslt.Analysis({}, failures={"mle": "left out"}, _subject=(model, data), **options)


@pytest.mark.parametrize(
    ("laws", "units", "time_unit", "expected"),
    [
        (["arrhenius"], ["C"], "cycles", [True]),
        (["inverse_power"], None, None, [True]),
        (["inverse_power"], None, "cycles", [False]),
        (["inverse_power"], ["kV/mm"], "cycles", [True]),
        (["inverse_power"], ["Hz"], "hours", [False]),
        (["loglinear"], ["mm"], "hours", [False]),
        (["arrhenius", "inverse_power", "inverse_power"], ["C", "C", "per day"], "cycles", [True, True, False]),
        (["loglinear", "loglinear"], None, None, [False, False]),
        (["loglinear", "loglinear"], None, "hours", [True, True]),
    ],
)
def test_the_direction_is_known_for_heat_and_load_and_not_for_a_frequency(laws, units, time_unit, expected):
    stress = [[level] * len(laws) for level in (50, 60)]
    plan = Plan([5], stress, units, use_stress=[20] * len(laws), time_unit=time_unit)
    assert list(known_directions(Model("weibull", laws), Layout.of(plan))) == expected


@pytest.mark.parametrize(("law", "unit"), [("loglinear", None), ("arrhenius", "C")])
def test_a_stress_that_the_test_lowered_has_no_known_direction(law, unit):
    assert known_directions(Model("weibull", law), Layout.of(Plan([5], [0, -20], unit, use_stress=25))) == (False,)


def test_three_failures_in_a_test_too_large_to_calibrate_keep_the_level():
    rng, too_high, truth = np.random.default_rng(1), [], (-np.log1p(-1e-4)) ** 0.5
    for _ in range(60):
        data = oracle.read(Plan(units=1200, censoring=sslt.TypeII(3)), time=np.sort(rng.weibull(2, 1200))[:3])
        too_high.append(sslt.Analysis.of(sslt.fit_mle(Model(), data))._leading.lower(1e-4, 0.95).lower[0] > truth)
    assert sum(too_high) <= stats.binom.ppf(0.99, 60, 0.05)
    with pytest.warns(sslt.BoundaryWarning, match="with only 3 failures"):
        sslt.life_bound(Model(), data)


def test_solder_may_last_more_cycles_at_a_higher_frequency(case):
    columns = {"time": "Cycles", "stress": "Tmax (C)", "stress_2": "Delta T (C)", "stress_3": "Cycles per day"}
    data = case("solder.csv", Plan(use_stress=(65, 40, 2)), columns=columns, factors={"Supplier": "A"})
    model = Model("weibull", ("arrhenius", "inverse_power", "inverse_power", "factor"))
    analysis = sslt.analyze(model, data, method="mle")
    free = analysis.fits["mle"]
    assert free.summary("slope_3").estimate[0] > 0
    assert analysis.lower_bound.estimate[0] == pytest.approx(free.quantile(0.1).estimate[0], rel=1e-4)
    assert analysis.lower_bound.lower[0] < 6305
    assert "assuming that life does not grow with stress 1 or 2" in repr(analysis)
    assert "monotone=True" not in repr(analysis)
    partly = model.replace(monotone=[True, True, False])
    assert Model.from_dict(partly.to_dict()) == partly
    assert sslt.fit_mle(partly, data).log_likelihood == pytest.approx(free.log_likelihood)


@pytest.mark.parametrize("monotone", [[True], [True, False, True], [1, 0], "yes"])
def test_monotone_needs_a_flag_for_each_stress(monotone):
    with pytest.raises(sslt.ModelError, match="monotone"):
        Model("weibull", ("arrhenius", "loglinear", "factor"), monotone=monotone)


def test_a_posterior_keeps_only_the_monotone_slope_to_its_sign():
    rng, cells = np.random.default_rng(1), np.repeat([[1, 1], [1, 2], [2, 1], [2, 2]], 10, axis=0)
    rows = {"stress": cells[:, 0], "stress_2": cells[:, 1], "time": np.exp(cells[:, 1] + rng.normal(0, 0.5, 40))}
    model = Model("lognormal", ("loglinear", "loglinear"), monotone=[True, False])
    draws = sslt.fit_bayes(model, sslt.read_data(pd.DataFrame(rows)), draws=200, seed=1).draws(["slope", "slope_2"])
    assert draws.iloc[:, 0].max() <= 0 < draws.iloc[:, 1].min()


@pytest.mark.parametrize(
    ("name", "use", "truth"),
    [
        ("three_rare_failures.csv", 70, 9627),
        pytest.param("two_rare_failures.csv", 70, 9627, marks=pytest.mark.slow),
        pytest.param("hidden_cause.csv", 50, 13086, marks=pytest.mark.slow),
    ],
)
def test_a_rare_cause_is_never_pooled_and_still_leaves_a_bound(case, name, use, truth):
    data = case(name, OVEN.replace(use_stress=use))
    analysis = sslt.analyze(HEAT, data, method="mle", requirement=f"B10 of {truth}")
    least, most = (monotone_oracle.lower_bound(data, root) for root in (2.5, NORMAL))
    assert least < analysis.verdict.lower <= 1.02 * most
    assert (analysis.verdict.verdict, analysis.verdict.monotone) == ("not shown", True)
    alone = [sslt.life_bound(HEAT.replace(monotone=True), data, cause=cause).lower[0] for cause in "AB"]
    assert ("A rare cause sets that bound: cause B" in repr(analysis)) == (alone[1] < alone[0])


@pytest.mark.slow
def test_the_bound_does_not_leap_as_a_rare_cause_gains_failures(case):
    rows, bounds = case("three_rare_failures.csv", OVEN).to_frame().query("status == 1"), []
    for count in range(5):
        rare = np.isin(np.arange(len(rows)), [14, 5, 22, 9][:count])
        data = sslt.read_data(rows.assign(cause=np.where(rare, "B", "A")), OVEN, causes=["A", "B"])
        bounds.append(leading(HEAT, data).lower_bound.lower[0])
        assert bounds[-1] <= 1.02 * monotone_oracle.lower_bound(data, NORMAL)
    assert np.abs(np.diff(np.log(bounds))).max() < np.log(1.5)


def test_the_assumption_can_be_turned_off_and_a_named_interval_never_makes_it(case):
    data = case("two_rare_failures.csv", OVEN)
    named = sslt.analyze(HEAT, data, method="mle", intervals="log_wald")
    own = named.fits["mle"].quantile(0.1, side="lower", method="log_wald")
    assert (named.lower_bound.lower[0], named.lower_bound.attrs["monotone"]) == (own.lower[0], False)
    halt = case("halt.csv", Plan(range(2, 22, 2), range(70, 171, 10), "C", None, sslt.TypeI(22), 45))
    unrestricted = sslt.analyze(HEAT, halt, method="mle", monotone_bound=False).lower_bound
    assert unrestricted.lower[0] == sslt.life_bound(HEAT, halt, method="calibrated").lower[0]


def test_a_test_that_cannot_fix_the_law_leads_with_that(cases_folder, capsys):
    steps = ["--change-times", "2,4,6,8,10,12,14,16,18,20", "--stress", "70,80,90,100,110,120,130,140,150,160,170"]
    line = "analyze halt.csv --end-time 22 --stress-unit C --use-stress 45 --relation arrhenius --method mle"
    assert main([*line.split(), *steps]) == 0
    opening = capsys.readouterr().out.splitlines()[0]
    assert opening.startswith("This test cannot fix the activation energy")
    assert opening.index("--fixed slope=") < opening.index("too unsure to quote")
    assert main([*line.split(), *steps, "--fixed", "slope=0.7"]) == 0
    assert capsys.readouterr().out.startswith("At the use stress of 45 C")


@pytest.mark.slow
def test_a_stated_prior_that_disagrees_with_the_bound_is_explained(cases_folder, capsys):
    line = (
        "analyze capacitors.xlsx --plan capacitors.toml --relation arrhenius,inverse_power,factor --factors Lot=A "
        "--priors capacitor_priors.toml --seed 1 --requirement"
    )
    assert main([*line.split(), "B1 of 10 years, at 90%"]) == 0
    verdict, life = capsys.readouterr().out.split("\n\n")[:2]
    assert "the bound leaves the stated prior out" in verdict
    assert "--method bayes" in verdict
    assert "Another cause may be the leader" in life


def test_the_cut_off_for_several_causes_is_that_of_independent_normal_scores():
    scores = np.random.default_rng(0).normal(size=(400_000, 3))
    for causes in (2, 3):
        roots = np.linalg.norm(np.maximum(scores[:, :causes], 0), axis=1)
        assert np.mean(roots > several_causes_root(0.05, causes)) == pytest.approx(0.05, abs=0.001)


def test_a_default_upper_bound_allows_for_several_causes_and_a_named_one_does_not():
    data = oracle.read(Plan(), time=[1, 2, 3, 4, 5, 6, 7, 8], cause=list("abababab"))
    mle = sslt.fit_mle(Model("exponential"), data)
    for method, root in (None, 2.057), ("profile", NORMAL):
        expected = 36 * -np.log(0.9) / mle.quantile(0.1, side="upper", method=method).upper[0]
        assert np.sqrt(2 * (expected - 8 - 8 * np.log(expected / 8))) == pytest.approx(root, abs=1e-3)
    assert "With several causes" in mle.quantile(0.1).attrs["caption"]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"method": "mle"}, {"method": "bayes", "seed": 1}])
def test_inspected_causes_do_not_contradict_a_true_requirement(case, options):
    design = COMPETING["three, inspected"]
    verdict = sslt.analyze(design.model, case("three_inspected.csv", design.plan), requirement="B10 of 870", **options)
    assert (verdict.verdict.verdict, verdict.verdict.failed_checks) == ("not shown", ())


def test_the_posterior_alone_does_not_contradict_with_several_causes():
    posterior = sslt.fit_bayes(Model("exponential"), oracle.read(Plan(), time=range(1, 21), cause=["a", "b"] * 10))
    upper = posterior.quantile(0.1, side="upper").upper[0]
    close, far = (sslt.Analysis({"bayes": posterior}, requirement=sslt.Requirement(x * upper)) for x in (1.02, 2))
    assert (close.verdict.verdict, far.verdict.verdict) == ("not shown", "contradicted")
    assert "with several causes that bound is often too low" in close.verdict.remark


@pytest.mark.filterwarnings("error::bayes_sslt.errors.SSLTWarning")
def test_one_failed_unit_gives_no_bound_and_a_few_give_a_warning():
    plan = Plan([5], [293, 353], "K", None, sslt.TypeI(6), 293)
    for method in ("profile", "calibrated"):
        with pytest.warns(sslt.BoundaryWarning, match="no lower bound above 0"):
            assert sslt.life_bound(HEAT, oracle.read(plan, time=[5.04]), method=method).lower[0] == 0
    with pytest.warns(sslt.BoundaryWarning, match='with only 3 units .* use method="calibrated"'):
        sslt.life_bound(HEAT, oracle.read(plan, time=[4.56, 5.43, 5.5]))


@pytest.mark.slow
def test_calibration_gives_up_with_a_warning_where_it_cannot_simulate(case):
    data = case("ramp_two_causes.csv", COMPETING["ramp"].plan)
    with pytest.warns(sslt.ReplicateWarning, match="not fully calibrated.* keeps the profile's cut-off"):
        assert 0 < sslt.life_bound(HEAT, data, method="calibrated").lower[0] < 5734
    assert 0.05 * 5734 < leading(HEAT, data).lower_bound.lower[0] < 5734


def test_an_estimate_beside_its_bound_is_doubted_when_the_law_may_be_far_steeper():
    steep = DESIGNS["steep"]
    analysis = sslt.analyze(steep.model, steep.simulate(0), method="mle")
    estimate, lower = analysis.lower_bound[["estimate", "lower"]].iloc[0]
    assert estimate < 10 * lower < steep.b10 / 100
    assert "over 1,000 times its lower bound" in str(analysis.warnings)
    known = sslt.analyze(steep.model.replace(fixed={"slope": -15}), steep.simulate(0), method="mle")
    assert "over 1,000 times" not in str(known.warnings)


def test_a_calibration_that_runs_out_of_rounds_says_so(monkeypatch):
    monkeypatch.setattr(calibration, "_CUTOFF_TOLERANCE", 0)
    monkeypatch.setattr(calibration, "_MOST_ROUNDS", 2)
    design = COMPETING["one flat cause"]
    with pytest.warns(sslt.ReplicateWarning, match="not fully calibrated: the cut-off was still changing"):
        sslt.life_bound(design.model, design.simulate(0), method="calibrated")


@pytest.mark.slow
def test_bounds_and_forecasts_keep_their_levels_with_two_causes():
    row = verdicts.bounds(COMPETING["cross"], 100)
    assert max(float(row[name]) for name in ("Lower too high", "Upper too low")) <= 10
    assert float(row["Median over the truth"]) >= 0.05
    for rates in verdicts.forecasts(COMPETING["cross"], 60).values():
        assert max(map(float, rates.split("/"))) <= 12
