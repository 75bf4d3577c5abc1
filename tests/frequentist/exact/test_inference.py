"""Exact distributions and limits, against the papers' sums in high precision and against simulation."""

from collections import Counter
from itertools import product

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import bayes_sslt as sslt
from tests.oracle import read

EXPONENTIAL, GEOMETRIC = sslt.Model("exponential"), sslt.Model("geometric")
HAN = np.array([[8.96, 12.18], [4.48, 4.06]])


@pytest.mark.parametrize(
    ("model", "data", "level", "limits"),
    [
        (EXPONENTIAL, "han_type1", 0.95, [(4.1862, 19.4808), (5.2499, 33.8154), (1.7496, 11.4416), (1.5549, 8.4281)]),
        (EXPONENTIAL, "han_type2", 0.95, [(3.6782, 16.8848), (4.6332, 28.4307), (1.6173, 19.1801), (1.6173, 19.1801)]),
        (GEOMETRIC, "geometric_shocks", 0.90, [(6.2697, 19.0887), (2.6884, 7.1219)]),
        (GEOMETRIC, "geometric_shocks", 0.95, [(5.7711, 21.8868), (2.5053, 8.0948)]),
    ],
)
def test_the_papers_limits_as_recomputed_in_high_precision(model, data, level, limits):
    table = sslt.fit_mle(model, getattr(sslt.datasets, data)()).summary(method="exact", level=level)
    np.testing.assert_allclose(table[["lower", "upper"]], limits, rtol=1e-4)


def truncated_sum_above(limit, failures, rate, length):
    """Han's alternating sum: the chance that exponential times, each at most `length`, add up to over a limit."""
    if limit <= 0 or limit >= failures * length:
        return int(limit <= 0)
    below, survival = 0, mp.exp(-rate * length)
    for k in range(int(limit / length) + 1):
        below += mp.binomial(failures, k) * (-survival) ** k * (1 - gamma_above(rate * (limit - k * length), failures))
    return 1 - below / (1 - survival) ** failures


def gamma_above(x, shape):
    term = total = mp.exp(-x)
    for k in range(1, shape):
        term *= x / k
        total += term
    return total


@mp.workdps(60)
def thesis_tail(x, scales, units, step, failures=None):
    """P(estimate of cause 1 > x) for two causes, a change at 3, and the end at 6 or at a number of failures."""
    rates = [[1 / mp.mpf(scale) for scale in row] for row in scales]
    totals = [sum(row) for row in rates]
    shares, failing = [row[0] / sum(row) for row in rates], [1 - mp.exp(-3 * total) for total in totals]

    def binomial(k, n, p):
        return mp.binomial(n, k) * p**k * (1 - p) ** (n - k)

    weights = Counter()  # by the step's failures and the units that outlast it
    for first in range(2, units):
        for second in [failures - first] if failures else range(2, units - first + 1):
            if second >= 2:
                weight = binomial(first, units, failing[0])
                weight *= 1 if failures else binomial(second, units - first, failing[1])
                other, share = (second, shares[1]) if step == 0 else (first, shares[0])
                key = (first, units - first) if step == 0 else (second, units - first - second)
                weights[key] += weight * (1 - share**other - (1 - share) ** other)
    above = total = 0
    for (d, survivors), weight in weights.items():
        for of_cause in range(1, d):
            limit, chance = mp.mpf(x) * of_cause, weight * binomial(of_cause, d, shares[step])
            if failures and step == 1:
                tail = gamma_above(totals[1] * limit, d)
            else:
                tail = truncated_sum_above(limit - 3 * survivors, d, totals[step], 3)
            above, total = above + chance * tail, total + chance
    return float(above / total)


@pytest.mark.parametrize("failures", [None, 20], ids=["Type-I", "Type-II"])
@pytest.mark.parametrize(
    ("scales", "units", "step", "x"),
    [
        *((HAN, 25, 0, x) for x in (3, 9, 30)),
        *((HAN, 25, 1, x) for x in (2, 4.5, 15)),
        (HAN * 1e5, 25, 0, 50),  # hardly one test in 1e16 has an estimate
        (HAN * 1e5, 25, 1, 40),
        (HAN / 20, 25, 0, 1),  # hardly a unit reaches step 2
        (HAN / 20, 25, 1, 0.3),
        (HAN, 4, 0, 9),
        (HAN, 5, 1, 3),
    ],
)
def test_tails_agree_with_the_thesis_sums(scales, units, step, x, failures):
    failures = failures and min(failures, units)
    plan = sslt.Plan([3], units=units, censoring=sslt.TypeII(failures) if failures else sslt.TypeI(6))
    exact = sslt.exact_distribution(EXPONENTIAL, {"scale": scales}, plan, step=step + 1, cause=1)
    assert exact.sf(x) == pytest.approx(thesis_tail(x, scales, units, step, failures), abs=1e-8)


def simulated_estimates(scales, plan, tests):
    """Return (test, step, cause) for the tests that have every estimate, simulated step by step."""
    rng, rates = np.random.default_rng(1), 1 / np.asarray(scales, float)
    life, step = np.full((tests, plan.units), np.inf), np.zeros((tests, plan.units), int)
    for index, (start, end) in enumerate(zip(plan.starts, plan.ends, strict=True)):
        time = start + rng.exponential(1 / rates[index].sum(), life.shape)
        fails = np.isinf(life) & (time <= end)
        life[fails], step[fails] = time[fails], index
    exits = plan.censoring.exit_times(life, plan.change_times) if plan.censoring else np.inf
    cumulative = (rates / rates.sum(axis=1, keepdims=True)).cumsum(axis=1)
    cause = (rng.random(life.shape)[..., None] > cumulative[step]).sum(axis=-1)
    cell = np.where(life <= exits, step * rates.shape[1] + cause, -1)
    counts = np.transpose([(cell == index).sum(axis=1) for index in range(rates.size)]).reshape(tests, *rates.shape)
    spent = (np.clip(np.minimum(life, exits)[..., None], plan.starts, plan.ends) - plan.starts).sum(axis=1)
    kept = counts.all(axis=(1, 2))
    return spent[kept, :, None] / counts[kept]


def progressive(units, withdrawals, times=(1, 2.5)):
    return sslt.Plan(units=units, censoring=sslt.ProgressiveTypeI(4, withdrawals, times))


@pytest.mark.parametrize(
    ("scales", "plan"),
    [
        (HAN, sslt.Plan([3], units=500, censoring=sslt.TypeI(6))),
        (HAN, sslt.Plan([3], units=500, censoring=sslt.TypeII(400))),
        (HAN, sslt.Plan([3], units=12)),
        ([[9, 12, 15], [6, 5, 8], [3, 4, 2]], sslt.Plan([2, 4], units=30, censoring=sslt.TypeI(5))),
        ([[4, 9, 6]], sslt.Plan(units=12, censoring=sslt.TypeII(8))),
        ([[4], [2]], sslt.Plan([2], units=3, censoring=sslt.TypeII(2))),
        ([[4]], sslt.Plan(units=1, censoring=sslt.TypeI(2))),
        ([[5]], progressive(3, [1, 1])),
        ([[5]], progressive(10, [2, 3])),
        ([[60]], progressive(20, [0, 15])),
        ([[0.3]], progressive(8, [4, 4])),
        ([[2]], progressive(30, [10, 12])),
        ([[5]], progressive(300, [50, 100])),
    ],
    ids=lambda value: str(value) if isinstance(value, sslt.Plan) else "",
)
def test_tails_bias_and_sd_agree_with_simulation(scales, plan):
    estimates = simulated_estimates(scales, plan, min(1_500_000 // plan.units, 100_000))
    for step in range(plan.steps):
        draws = estimates[:, step, 0]
        exact = sslt.exact_distribution(EXPONENTIAL, {"scale": scales}, plan, step=step + 1, cause=1)
        chances, root = np.array([0.025, 0.3, 0.7, 0.975]), np.sqrt(len(draws))
        errors = np.abs(exact.cdf(np.quantile(draws, chances)) - chances)
        np.testing.assert_array_less(errors, 4 * np.sqrt(chances * (1 - chances)) / root)
        assert exact.bias == pytest.approx(draws.mean() - scales[step][0], abs=4 * draws.std() / root)
        assert exact.sd**2 == pytest.approx(draws.var(), abs=4 * ((draws - draws.mean()) ** 2).std() / root)


@pytest.mark.parametrize(("units", "scale"), [(2, 3), (10, 5), (10, 1e7), (10, 0.01), (40, 3), (40, 0.01), (40, 1e7)])
def test_progressive_censoring_with_no_withdrawal_is_type_1(units, scale):
    ours, plain = (
        sslt.exact_distribution(EXPONENTIAL, {"scale": scale}, plan)
        for plan in (progressive(units, [0, 0]), sslt.Plan(units=units, censoring=sslt.TypeI(4)))
    )
    x = plain.mean * np.array([0.3, 0.49, 0.8, 1.01, 1.5])
    np.testing.assert_allclose(ours.sf(x), plain.sf(x), atol=1e-7)
    np.testing.assert_allclose([ours.mean, ours.sd], [plain.mean, plain.sd], rtol=1e-4)


@pytest.mark.parametrize("failures", [6, 25])
def test_progressive_limits_leave_the_stated_tails_in_simulation(failures):
    plan = progressive(2 * failures + 5, [2, 3])
    fit = sslt.fit_mle(EXPONENTIAL, read(plan, time=np.linspace(0.2, 3.8, failures)))
    row = fit.summary(method="exact", level=0.8).iloc[0]
    for limit, chance in ((row.lower, 0.1), (row.upper, 0.9)):
        above = simulated_estimates([[limit]], plan, 20_000) > row.estimate
        assert above.mean() == pytest.approx(chance, abs=4 * 0.3 / np.sqrt(len(above)))


@pytest.mark.parametrize(("units", "scales"), [(6, [10, 4]), (20, [10, 4]), (45, [6, 3]), (30, [1.3, 1.1])])
@pytest.mark.parametrize("step", [0, 1])
def test_geometric_tails_agree_with_direct_convolution(units, scales, step):
    masses = [stats.geom.pmf(np.arange(6), 1 / scale) for scale in scales]
    survival = np.cumprod([stats.geom.sf(5, 1 / scale) for scale in scales])
    sums = [np.ones(1)]
    for _ in range(units):
        sums.append(np.convolve(sums[-1], masses[step] / masses[step].sum()))
    counts = np.array([(a, b, units - a - b) for a, b in product(range(1, units), repeat=2) if a + b <= units])
    values, chances = [], []
    for row, chance in zip(counts, stats.multinomial.pmf(counts, units, -np.diff([1, *survival, 0])), strict=True):
        values.append((np.arange(5 * row[step] + 1) + 5 * row[step + 1 :].sum()) / row[step])
        chances.append(chance * sums[row[step]])
    values, chances = np.concatenate(values), np.concatenate(chances) / np.concatenate(chances).sum()
    plan = sslt.Plan([5], units=units, censoring=sslt.TypeI(10))
    exact = sslt.exact_distribution(GEOMETRIC, {"scale": np.c_[scales]}, plan, step=step + 1)
    x = [1, 1.25, 2, 3.5, 4, 6, 10.25, 20]
    np.testing.assert_allclose(exact.sf(x), [chances[values > limit].sum() for limit in x], atol=1e-9)
    mean = chances @ values
    np.testing.assert_allclose([exact.mean, exact.sd], [mean, np.sqrt(chances @ (values - mean) ** 2)], rtol=1e-8)


def test_one_step_under_type_2_gives_the_chi_squared_interval_for_every_quantity():
    fit = sslt.fit_mle(EXPONENTIAL, read(sslt.Plan(units=9, censoring=sslt.TypeII(4)), time=[1, 2, 3, 4]))
    limits = 60 / stats.chi2.ppf([0.975, 0.025], 8)
    for table, expected in (
        (fit.summary(method="exact"), limits),
        (fit.summary("rate", method="exact"), 1 / limits[::-1]),
        (fit.quantile(0.5, method="exact"), limits * np.log(2)),
        (fit.reliability(2, method="exact"), np.exp(-2 / limits)),
        (fit.mean_life(method="exact", level=0.975, side="lower"), [limits[0], np.inf]),
    ):
        np.testing.assert_allclose(table.iloc[0, -2:].to_numpy(float), expected, rtol=1e-6)


@pytest.mark.parametrize("plan", [sslt.Plan(units=10, censoring=sslt.TypeI(4)), progressive(10, [0, 0])], ids=str)
def test_a_limit_that_does_not_exist_is_infinite(plan):
    # However long the mean, a lone failure is uniform in time, and survivors than this one only half the time.
    row = sslt.fit_mle(EXPONENTIAL, read(plan, time=[2])).summary(method="exact").iloc[0]
    assert 0 < row.lower < row.estimate < row.upper == np.inf


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda data: sslt.fit_mle(sslt.Model("weibull"), data).summary(method="exact"), "Exact inference exists"),
        (lambda data: sslt.fit_mle(EXPONENTIAL, data).mean_life(step=1, method="exact"), "several means"),
        (lambda data: sslt.exact_distribution(EXPONENTIAL, {"scale": HAN}, data.plan), "say which cause"),
        (lambda data: sslt.exact_distribution(EXPONENTIAL, {"scale": 2}, sslt.Plan()), "give units"),
        (lambda data: sslt.exact_distribution(EXPONENTIAL, {"scale": 2}, sslt.Plan([1], units=1)), "as many units"),
        (
            lambda data: sslt.fit_mle(EXPONENTIAL, read(time=[1, 2], status=[1, 0])).summary(method="exact"),
            "give censoring in the plan",
        ),
    ],
)
def test_a_case_with_no_exact_method_is_refused(ask, message):
    with pytest.raises(sslt.ArgumentError, match=message):
        ask(sslt.datasets.han_type1())
