import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_sslt as sslt

PLAN = sslt.Plan([3], stress=[1, 2], units=60, censoring=sslt.TypeI(6))


@pytest.fixture(scope="module")
def worn():
    return sslt.simulate(sslt.Model("weibull"), {"scale": [[4, 4.5], [3, 3]], "shape": 3}, PLAN, seed=1)


def test_criteria_match_scipy_on_a_plain_sample():
    time = stats.lognorm(0.8).rvs(400, random_state=1)
    table = sslt.rank_models(sslt.read_data(pd.DataFrame({"time": time}), sslt.Plan())).set_index("model")
    for family, law, size in (
        ("lognormal", stats.lognorm, 2),
        ("gamma", stats.gamma, 2),
        ("exponential", stats.expon, 1),
    ):
        peak, row = law.logpdf(time, *law.fit(time, floc=0)).sum(), table.loc[sslt.Model(family)]
        assert [row.aic, row.bic] == pytest.approx([2 * size - 2 * peak, size * np.log(400) - 2 * peak], abs=1e-4)
    assert table.index[0] == sslt.Model("lognormal")
    assert table.delta_aic.iloc[0] == 0
    assert table.aic.dropna().is_monotonic_increasing
    assert sslt.Model("geometric") not in table.index


def test_each_family_is_tried_with_each_relation(worn):
    table = sslt.rank_models(worn, ["exponential", "weibull"], relations=["free", "loglinear"])
    assert [model.family for model in table.model] == ["weibull"] * 2 + ["exponential"] * 2
    assert table.parameters.tolist() == [6, 6, 4, 4]
    assert table.aic[0] == pytest.approx(table.aic[1])  # with two stresses, a law is the free model renamed


def test_a_model_with_no_estimate_stays_in_the_table_with_its_reason():
    data = sslt.read_data(pd.DataFrame({"time": [1, 2, 3, 4, 5], "status": [0, 0, 0, 0, 1]}), sslt.Plan())
    table = sslt.rank_models(data, ["weibull", "exponential"])
    assert table.model.tolist() == [sslt.Model("exponential"), sslt.Model("weibull")]
    assert np.isnan(table.aic[1])
    assert "maximum" in table.note[1]


def test_loo_matches_the_closed_form_of_the_conjugate_model(worn):
    priors = {"rate": sslt.Prior("Gamma", alpha=2, beta=5)}
    posterior = sslt.fit_bayes(sslt.Model("exponential"), worn, priors=priors, seed=1, progress=False)
    rows = worn.to_frame()
    rows = rows.loc[rows.index.repeat(rows["count"])]
    spent = np.column_stack([np.minimum(rows.time, 3), np.maximum(rows.time - 3, 0)])[:, :, None]
    failed = np.array([[(own & (rows.cause == c)) for c in "12"] for own in (rows.time <= 3, rows.time > 3)])
    failed = failed.transpose(2, 0, 1)  # (unit, step, cause)
    alpha, beta = 2 + failed.sum(axis=0) - failed, 5 + spent.sum(axis=0) - spent
    exact = (alpha * np.log(beta / (beta + spent)) + failed * np.log(alpha / (beta + spent))).sum()
    table = sslt.rank_models(worn, [posterior, "weibull"], seed=1, progress=False)
    assert table.model.tolist() == [sslt.Model("weibull"), sslt.Model("exponential")]
    assert table.elpd_loo[1] == pytest.approx(exact, abs=0.2)
    assert table.elpd_diff.tolist() == pytest.approx([0, table.elpd_loo[0] - table.elpd_loo[1]])
    assert table.diff_se[0] == 0 < table.diff_se[1]
    assert table.high_k.tolist() == [0, 0]


def test_a_unit_that_sways_the_posterior_is_warned_of():
    # The last unit has nearly all of step 2's time on test, so its Pareto k is near 1.
    frame = pd.DataFrame({"time": [1, 2, 1.5, 2.5, 3.1, 3.2, 3.3, 3.4, 500], "cause": list("121212121")})
    data = sslt.read_data(frame, sslt.Plan([3]))
    with pytest.warns(sslt.ConvergenceWarning, match=r"of 9 units have a Pareto k above 0\.7"):
        table = sslt.rank_models(data, "exponential", loo=True, seed=1, progress=False)
    assert table.high_k[0] >= 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": []}, "one or more models"),
        ({"models": ["weibull", "geometric"]}, "cannot be ranked together"),
        ({"models": ["weibul"]}, "did you mean 'weibull'"),
        ({"relations": "linear"}, "unknown relation 'linear'"),
    ],
)
def test_bad_arguments_are_refused(worn, arguments, message):
    with pytest.raises(sslt.SSLTError, match=message):
        sslt.rank_models(worn, **arguments)


def test_a_fit_to_other_data_is_refused(worn):
    with pytest.raises(sslt.ArgumentError, match="to other data"):
        sslt.rank_models(worn, [sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())])
