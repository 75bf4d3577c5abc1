"""Requirements, verdicts and demonstrations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_sslt as sslt

EXPONENTIAL = sslt.Model("exponential")


@pytest.mark.parametrize(
    ("text", "hours", "probability", "level"),
    [
        ("B10 of at least 5 years, at 90%", 43_830, 0.1, 0.9),
        ("b0.1 life >= 1.5e3 with 97.5% confidence", 1500, 0.001, 0.975),
        ("99% survive 10,000 h", 10_000, 0.01, None),
        ("99.9 % last for 6 months at 80%", 4383, 0.001, 0.8),
        ("B50≥90min", 1.5, 0.5, None),
        ("95% reliability at 1 y, 90% confidence", 8766, 0.05, 0.9),
        ("less than 1% fail in 2 days (80% confidence)", 48, 0.01, 0.8),
        ("R90/C95 at 1000 h", 1000, 0.1, 0.95),
    ],
)
def test_a_requirement_is_read_as_it_is_said(text, hours, probability, level):
    found = sslt.Requirement.parse(text)
    assert (found.life_in("hours"), found.probability, found.level) == (pytest.approx(hours), probability, level)
    assert found.life_in("hundreds of hours") == pytest.approx(hours / 100 if found.time_unit else hours)
    assert sslt.Requirement.parse(str(found)) == found


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("B10 of 5 years at 85 C", "cannot be read"),
        ("B10 of 1,5 years", "cannot be read"),
        ("B10 of 10.000 h", "could be 10 or 10000"),
        ("B10 of 5 years at 0.9%", "above 50%"),
        ("100% survive 5", "between 0 and 100"),
        ("B10 of 5000 cycles", "cannot be turned into the data's hours"),
    ],
)
def test_a_requirement_that_could_be_misread_is_refused(twenty, text, message):
    with pytest.raises(sslt.ArgumentError, match=message):
        sslt.analyze(EXPONENTIAL, twenty, method="mle", requirement=text)


@pytest.mark.parametrize(
    ("life", "verdict"), [(8, "shown"), (9, "not shown"), (15, "not shown"), (15.5, "contradicted")]
)
def test_the_verdict_follows_the_chi_squared_bounds(twenty, life, verdict):
    analysis = sslt.analyze(
        EXPONENTIAL, twenty, method="mle", intervals="exact", requirement=f"90% survive {life} at 90%"
    )
    bounds = -np.log(0.9) * 2 * 2100 / stats.chi2.ppf([0.9, 0.1], 40)
    np.testing.assert_allclose([analysis.verdict.lower, analysis.verdict.upper], bounds, rtol=1e-4)
    assert analysis.verdict.verdict == analysis.to_dict()["requirement"]["verdict"] == verdict
    assert repr(analysis).startswith(f"The requirement, B10 of at least {life:g}, at 90%, is {verdict}.")


def test_the_posterior_probability_is_the_gamma_s_and_the_report_opens_with_it(gamma_posterior, tmp_path):
    analysis = sslt.Analysis({"bayes": gamma_posterior}, requirement=sslt.Requirement(9))
    chance = stats.gamma.cdf(-np.log(0.9) / 9, 22, scale=1 / 2200)
    assert analysis.verdict.posterior_probability == pytest.approx(chance, abs=0.03)
    page = sslt.write_report(tmp_path / "r.html", gamma_posterior, requirement="B10 of 9 h").read_text("utf-8")
    assert page.index("is not shown") < page.index("the B10 life, by which")


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.SSLTWarning")
def test_a_passed_demonstration_shows_its_requirement_and_one_unit_fewer_does_not():
    plan = sslt.demonstration_plan("99% survive 1000, at 90%", time=3000, shape=2)
    assert (plan.units, plan.confidence) == (26, pytest.approx(1 - 0.99 ** (9 * 26)))
    model = sslt.Model("weibull", fixed={"shape": 2})
    for units, verdict in (26, "shown"), (25, "not shown"):
        data = sslt.read_data(pd.DataFrame({"time": [3000], "status": [0], "count": [units]}))
        assert sslt.analyze(model, data, method="mle", requirement=plan.requirement).verdict.verdict == verdict
    leaning = sslt.analyze(model, data, method="bayes", requirement=plan.requirement, seed=1, progress=False).verdict
    assert (leaning.lower > 1000, leaning.verdict) == (True, "not shown")


@pytest.mark.parametrize("failures", [0, 1, 3])
def test_a_product_at_the_limit_passes_one_time_in_ten(failures):
    options = {"failures": failures, "shape": 1.5, "acceleration": 8}
    by_time = sslt.demonstration_plan("B5 of 2 years, at 90%", units=40, **options)
    assert stats.binom.cdf(failures, 40, 1 - 0.95 ** ((8 * by_time.time / 2) ** 1.5)) == pytest.approx(0.1)
    units = sslt.demonstration_plan("B5 of 2 years, at 90%", time="3 months", **options).units
    with pytest.warns(sslt.DataWarning, match="lasts 4,000 required lives"):
        sslt.demonstration_plan("B5 of 2 years", time=1000, **options)
    assert stats.binom.cdf(failures, units, 0.05) <= 0.1 < stats.binom.cdf(failures, units - 1, 0.05)


def test_assurance_is_the_posterior_chance_of_no_failure(gamma_posterior):
    plan = sslt.demonstration_plan("B10 of 5 hours, at 90%", fit=gamma_posterior)
    assert (plan.units, plan.assurance) == (22, pytest.approx((2200 / (2200 + 22 * 5)) ** 22, abs=0.01))


def test_assurance_with_two_causes_is_the_posterior_chance_too():
    posterior = sslt.fit_bayes(EXPONENTIAL, sslt.datasets.han_type1(), seed=1)
    plan = sslt.demonstration_plan("B10 of 0.3, at 90%", fit=posterior)
    rate = posterior.draws("rate", step=1).sum(axis=1)
    assert plan.assurance == pytest.approx(np.exp(-plan.units * 0.3 * rate).mean(), rel=1e-6)


def test_a_long_demonstration_needs_a_shape():
    with pytest.raises(sslt.ArgumentError, match="needs the Weibull shape"):
        sslt.demonstration_plan("B10 of 100", time=300)


def test_life_at_a_test_stress_does_not_contradict_a_requirement_on_life_in_use():
    found = sslt.analyze(
        EXPONENTIAL, sslt.datasets.han_type1(), method="mle", intervals="wald", requirement="B10 of 99"
    )
    assert (found.verdict.verdict, found.verdict.upper < 99) == ("not shown", True)
    assert "at the stress of step 1" in repr(found.verdict)
