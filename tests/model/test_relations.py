"""Many stresses, factors and the interaction, against a regression written in SciPy."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayes_sslt as sslt
from bayes_sslt import Model, Plan

K = 8.617333262e-5


@pytest.fixture(scope="module")
def rows():
    cells = itertools.product((350, 380, 420), (2, 5), (40, 85), ("B", "A", "C"), range(4))
    table = pd.DataFrame([cell[:-1] for cell in cells], columns=["stress", "stress_2", "stress_3", "Lot"])
    log_scale = -8 + 0.6 / (K * table.stress) - 1.5 * np.log(table.stress_2) - 0.02 * table.stress_3
    lives = np.exp(log_scale + table.Lot.map({"A": 0, "B": 0.5, "C": -1})) * np.random.default_rng(1).weibull(
        2, len(table)
    )
    return table.assign(time=np.minimum(lives, 4000), status=(lives < 4000).astype(int))


def regression(rows, columns, offset=0.0):
    """Return the log-likelihood, the coefficients and the shape."""
    design = np.column_stack([np.ones(len(rows)), *columns])
    basis, back = np.linalg.qr(design)

    def loss(x):
        law = stats.weibull_min(np.exp(x[-1]), scale=np.exp(10 * basis @ x[:-1] + offset))
        return -np.where(rows.status, law.logpdf(rows.time), law.logsf(rows.time)).sum()

    result = optimize.minimize(loss, [*basis.T @ (np.log(rows.time) - offset) / 10, 0], jac="3-point", tol=1e-9)
    return -result.fun, [*np.linalg.solve(back, 10 * result.x[:-1]), np.exp(result.x[-1])]


def test_three_stresses_and_a_factor(rows, tmp_path):
    data = sslt.read_data(rows, Plan(stress_unit=("K", "V", "%"), use_stress=(320, 1, 30)), factors={"Lot": "b"})
    model = Model("weibull", ("arrhenius", "inverse_power", "loglinear", "factor"))
    columns = 1 / (K * rows.stress), np.log(rows.stress_2), rows.stress_3, rows.Lot == "B", rows.Lot == "C"
    value, expected = regression(rows, columns)
    fit = sslt.fit_mle(model, data)
    assert fit.log_likelihood == pytest.approx(value, abs=1e-7)
    np.testing.assert_allclose((table := fit.summary(method="wald")).estimate, expected, rtol=1e-4)
    assert table.category.dropna().tolist() == ["B", "C"]
    log_scale = np.dot(expected[:5], [1, 1 / (K * 320), 0, 30, 1])
    assert fit.quantile(1 - np.exp(-1)).estimate[0] == pytest.approx(np.exp(log_scale), rel=1e-4)
    with pytest.raises(sslt.ArgumentError, match="unknown category 'D'"):
        fit.quantile(0.1, stress=(320, 1, 30, "D"))

    posterior = sslt.fit_bayes(model.replace(monotone=True), data, draws=500, chains=2, seed=1)
    np.testing.assert_array_less(np.abs(posterior.summary().estimate - table.estimate), 0.5 * table.sd)
    assert posterior.idata["posterior"]["slope_4"].coords["slope_4_category"].values.tolist() == ["B", "C"]
    sslt.save(posterior, tmp_path / "fit.nc")
    assert sslt.load(tmp_path / "fit.nc").data == data


def test_the_generalized_eyring_law(rows):
    data = sslt.read_data(rows, Plan(stress_unit=("K", "V")), ignore=["stress_3", "Lot"])
    model, heat = Model("weibull", ("eyring", "loglinear"), interaction=True), 1 / (K * rows.stress)
    value, expected = regression(rows, (heat, rows.stress_2, heat * rows.stress_2), -np.log(rows.stress))
    table = (fit := sslt.fit_mle(model, data)).summary(method="wald")
    assert fit.log_likelihood == pytest.approx(value, abs=1e-7)
    assert table.parameter.tolist() == ["intercept", "slope", "slope_2", "interaction", "shape"]
    np.testing.assert_allclose(table.estimate, expected, rtol=1e-3)
    posterior = sslt.fit_bayes(model, data, draws=500, chains=2, seed=1)
    np.testing.assert_array_less(np.abs(posterior.summary().estimate - table.estimate), 0.5 * table.sd)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Model("weibull", ["loglinear"] * 9), "up to 8 laws"),
        (lambda: Model("weibull", "eyring", interaction=True), "needs two stresses"),
        (lambda: Model("weibull", ["eyring", "loglinear"], monotone=True, interaction=True), "no one sign"),
        (lambda: sslt.simulate(Model("weibull", ["loglinear"] * 2), {}, Plan(stress=[(1, "A")])), "is a category"),
        (lambda: sslt.simulate(Model("weibull", ["loglinear", "factor"]), {}, Plan(stress=[(1, 2)])), "is a number"),
    ],
)
def test_laws_that_do_not_suit_are_refused(make, message):
    with pytest.raises(sslt.ModelError, match=message):
        make()


def test_a_factor_needs_every_unit_and_a_category_in_use(rows):
    with_lots = rows[["time", "status", "Lot"]]
    with pytest.raises(sslt.DataError, match="list the survivors too"):
        sslt.read_data(with_lots, Plan(units=200, censoring=sslt.TypeI(4000)), factors=["Lot"])
    with pytest.raises(sslt.ArgumentError, match="a category of each factor"):
        sslt.read_data(with_lots, Plan(stress=[5], use_stress=1), factors=["Lot"])
    with pytest.raises(sslt.DataError, match='row 3, column "Lot": an empty cell'):
        sslt.read_data(with_lots.assign(Lot=with_lots.Lot.where(with_lots.index != 3)), factors=["Lot"])
