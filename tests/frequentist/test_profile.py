"""Profile-likelihood limits, against closed forms and against constrained searches by SciPy."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import bayes_sslt as sslt
from tests import oracle
from tests.oracle import read

DROP = stats.chi2.ppf(0.95, 1) / 2
SOLAR = sslt.datasets.solar_lighting()
FRAME = SOLAR.to_frame()
TIME, COUNT = FRAME.time.to_numpy(), FRAME["count"].to_numpy()
FAILED = np.array([FRAME.cause == "1", FRAME.cause == "2"], bool)


def weibull(x):
    """The solar data's log-likelihood; each cause has two log scales and a log shape in x."""
    first, second, shape = np.exp(x).reshape(2, 3).T[..., None]
    w = np.minimum(TIME, 5) / first + np.maximum(TIME - 5, 0) / second
    log_hazard = np.log(shape / np.where(TIME > 5, second, first)) + (shape - 1) * np.log(w)
    return (FAILED * log_hazard - w**shape).sum(axis=0) @ COUNT


def drop_at(function, start, quantity, value, bounds=None):
    """Return how far the maximum falls when a quantity is held at a value."""
    settings = {"method": "SLSQP", "jac": "3-point", "bounds": bounds, "options": {"ftol": 1e-11, "maxiter": 500}}
    with np.errstate(all="ignore"):
        best = constrained = optimize.minimize(lambda x: -function(x), start, **settings)
        for target in np.linspace(quantity(best.x), value, 4)[1:]:
            constraint = {"type": "eq", "fun": lambda x, target=target: quantity(x) - target}
            constrained = optimize.minimize(lambda x: -function(x), constrained.x, constraints=constraint, **settings)
    return constrained.fun - best.fun


def hazard_at_use(x, time):
    return sum((time / np.exp(x[i])) ** np.exp(x[i + 2]) for i in (0, 3))


def log_b10(x):
    return optimize.brentq(lambda u: hazard_at_use(x, np.exp(u)) + np.log(0.9), -30, 30, xtol=1e-14)


@pytest.mark.parametrize(
    ("ask", "quantity"),
    [
        (lambda fit: fit.summary("scale").iloc[0], lambda x: x[0]),
        (lambda fit: fit.summary("shape").iloc[1], lambda x: x[5]),
        (lambda fit: fit.summary("acceleration").iloc[1], lambda x: x[3] - x[4]),
        (lambda fit: fit.summary("hazard_coefficient").iloc[1], lambda x: -x[3] * np.exp(x[5])),
        (lambda fit: fit.quantile(0.1).iloc[0], log_b10),
        (lambda fit: fit.reliability(2).iloc[0], lambda x: -hazard_at_use(x, 2)),
        (lambda fit: fit.mean_life(cause=2).iloc[0], lambda x: x[3] + special.gammaln(1 + np.exp(-x[5]))),
    ],
)
@pytest.mark.parametrize("relation", ["free", "arrhenius"])
def test_limits_lie_where_a_constrained_search_drops_by_the_chi_squared_quantile(ask, quantity, relation):
    row = ask(sslt.fit_mle(sslt.Model("weibull", relation), SOLAR))
    assert row.lower < row.estimate < row.upper
    for limit in (row.lower, row.upper):
        assert drop_at(weibull, [4, 0, 0, 2, 1, 0], quantity, np.log(limit)) == pytest.approx(DROP, abs=1e-4)


@pytest.mark.parametrize("failures", [1, 2, 3, 50])
@pytest.mark.parametrize(("side", "level"), [("both", 0.95), ("both", 0.9999), ("lower", 0.9), ("upper", 0.3)])
def test_an_exponential_mean_has_its_closed_form(failures, side, level):
    data = read(time=[1, 4], status=[1, 0], count=[failures, 5])
    row = sslt.fit_mle(sslt.Model("exponential"), data).summary(side=side, level=level).iloc[0]
    z = stats.norm.ppf((1 + level) / 2 if side == "both" else level)
    branches = [-1, 0] if z > 0 else [0, -1]
    limits = [-(1 + 20 / failures) / special.lambertw(-np.exp(-1 - z**2 / 2 / failures), k).real for k in branches]
    expected = [0 if side == "upper" else limits[0], np.inf if side == "lower" else limits[1]]
    np.testing.assert_allclose([row.lower, row.upper], expected, rtol=1e-6)


def test_a_limit_that_the_data_do_not_bound_is_infinite():
    # Cause c is never seen for certain: each masked failure may be put down to another.
    data = read(time=[1, 2, 3, 4, 5], cause=["a", "b", "a|c", "b|c", "a|c"])
    table = sslt.fit_mle(sslt.Model("exponential"), data).summary()

    def function(x):
        a, b, c = np.exp(-x)
        return np.log(a * b * (a + c) ** 2 * (b + c)) - 15 * (a + b + c)

    assert drop_at(function, [2, 2, 2], lambda x: x[2], 20) < DROP
    assert table.upper[2] == np.inf
    assert drop_at(function, [2, 2, 2], lambda x: x[2], np.log(table.lower[2])) == pytest.approx(DROP, abs=1e-4)


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.BoundaryWarning")
@pytest.mark.parametrize("late", [[9, 20], [4, 6]], ids=["on the boundary", "near it"])
def test_limits_keep_to_the_ordered_relation(late):
    fit = sslt.fit_mle(sslt.Model("exponential", "ordered"), read(sslt.Plan([3]), time=[1, 2, 2.5, *late]))

    def function(x):
        return -3 * x[0] - 11.5 * np.exp(-x[0]) - 2 * (x[0] - x[1]) - (sum(late) - 6) * np.exp(x[1] - x[0])

    table = fit.summary(["scale", "acceleration"])
    assert table.lower[2] == pytest.approx(1, abs=1e-9)
    for limit, quantity in [
        *((limit, lambda x: x[0]) for limit in table.loc[0, ["lower", "upper"]]),
        *((limit, lambda x: x[0] - x[1]) for limit in table.loc[1, ["lower", "upper"]]),
        (table.upper[2], lambda x: x[1]),
    ]:
        drop = drop_at(function, [1, 0.5], quantity, np.log(limit), [(None, None), (0, None)])
        assert drop == pytest.approx(DROP, abs=1e-4)


@pytest.mark.parametrize(("failures", "shocks"), [(8, 82), (4, 5)])
def test_geometric_limits_follow_the_binomial_likelihood(failures, shocks):
    data = read(time=[1, shocks - failures + 1], count=[failures - 1, 1])
    limits = sslt.fit_mle(sslt.Model("geometric"), data).summary().loc[0, ["lower", "upper"]].to_numpy(float)
    best, *ends = stats.binom.logpmf(failures, shocks, [failures / shocks, *1 / limits])
    np.testing.assert_allclose(best - ends, DROP, atol=1e-4)


def mixture(times):
    def function(x):
        density = oracle.unit_scale(
            "exponential_mixture", times / np.exp(x[0]), None, special.expit(x[1]), np.exp(x[2])
        )
        return (np.log(density[1]) - x[0]).sum()

    return function


def test_mixture_limits_agree_with_a_constrained_search():
    model, values = sslt.Model("exponential_mixture"), {"scale": 1, "weight": 0.4, "ratio": 15}
    data = sslt.simulate(model, values, sslt.Plan(units=200), seed=1)
    table = sslt.fit_mle(model, data).summary()
    for index, link in enumerate([np.log, special.logit, np.log]):
        for limit in table.loc[index, ["lower", "upper"]]:
            drop = drop_at(mixture(data.to_frame().time.to_numpy()), [0, 0, 3], lambda x, i=index: x[i], link(limit))
            assert drop == pytest.approx(DROP, abs=1e-4)


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.BoundaryWarning")
@pytest.mark.parametrize("times", [np.arange(1.0, 11), [0.1, 0.2, 0.3, 0.5, 0.9, 1.5, 3, 4, 7, 9]])
def test_a_mixture_that_one_exponential_nearly_fits_leaves_weight_and_ratio_unbounded(times):
    # With a weight near 1 any ratio fits as one exponential does, and with a ratio of 1 any weight.
    fit = sslt.fit_mle(sslt.Model("exponential_mixture"), read(time=times))
    assert fit.log_likelihood - stats.expon.logpdf(times, scale=np.mean(times)).sum() < DROP
    limits = fit.summary()[["lower", "upper"]].to_numpy()
    np.testing.assert_allclose(limits[1:], [[0, 1], [1, np.inf]], atol=1e-9)
    assert limits[0, 0] == 0


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.BoundaryWarning")
def test_the_mean_life_of_a_merged_mixture_has_no_upper_limit():
    # A vanishing share of units with an immense life changes the mean and not the likelihood.
    fit = sslt.fit_mle(sslt.Model("exponential_mixture"), read(time=np.arange(1.0, 11)))
    assert fit.mean_life().upper[0] == np.inf


def test_a_limit_is_found_beyond_the_edge_of_the_plateau_that_holds_the_estimate():
    # Every failure is in the last step, so a slope of 18 eV fits hardly better than one of 8.
    failures = [881, 881, 884, 891, 891, 892, 892, 892, 892, 896, 902, 903, 909, 913, 915]
    failures += [921, 933, 937, 940, 955, 955, 958, 973, 983, 986, 987, 990, 991, 996, 998]
    time = np.array([*failures, 700, 850, 900, 950, 1000.0])
    count, failed = np.array([1] * 30 + [1250, 90, 99, 35, 21]), np.arange(35) < 30
    starts, celsius = np.array([0, 195, 433, 640, 880]), np.array([60, 70, 80, 90, 100])
    plan = sslt.Plan(starts[1:], celsius, "C", use_stress=25)
    fit = sslt.fit_mle(sslt.Model("loglogistic", "arrhenius"), read(plan, time=time, status=1 * failed, count=count))
    dwell = np.clip(time[:, None] - starts, 0, np.diff(starts, append=np.inf))

    def best_at(slope):
        w = dwell @ np.exp(slope * 11604.518 * (1 / 373.15 - 1 / (celsius + 273.15)))

        def negative(x):
            life = stats.fisk(np.exp(x[1]), scale=np.exp(x[0]))
            return -np.where(failed, life.logpdf(w), life.logsf(w)) @ count

        return -optimize.minimize(negative, [5, 0], method="Nelder-Mead", options={"fatol": 1e-9}).fun

    expected = optimize.brentq(lambda slope: fit.log_likelihood - best_at(slope) - DROP, 2, 8)
    np.testing.assert_allclose(fit.summary("slope")[["lower", "upper"]].iloc[0], [expected, np.inf], rtol=1e-3)
    assert fit.quantile(0.1).lower[0] > 1e6
