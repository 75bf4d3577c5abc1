import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt.backends.ops import NUMPY
from bayes_sslt.likelihood.derivatives import derivatives
from bayes_sslt.likelihood.prepared import Likelihood, bind
from bayes_sslt.model.families import FAMILIES
from bayes_sslt.model.values import param_vector_from_values
from tests.oracle import SHAPES, known, read, unit_scale

# The mixture adds two probabilities, so its log survival near 0 has their rounding error.
ROUNDING = {"exponential_mixture": 2.0**-52}
DISTRIBUTION = {
    "exponential": lambda w: 1 - mp.exp(-w),
    "weibull": lambda w, shape: 1 - mp.exp(-(w**shape)),
    "generalized_exponential": lambda w, shape: (1 - mp.exp(-w)) ** shape,
    "lognormal": lambda w, shape: mp.ncdf(mp.log(w) / shape),
    "loglogistic": lambda w, shape: w**shape / (1 + w**shape),
    "gamma": lambda w, shape: mp.gammainc(shape, 0, w, regularized=True),
    "birnbaum_saunders": lambda w, shape: mp.ncdf((w - 1) / mp.sqrt(w) / shape),
    "exponential_mixture": lambda w, weight, ratio: 1 - weight * mp.exp(-w) - (1 - weight) * mp.exp(-w / ratio),
}


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("factor", [0.4, 1, 3])
def test_a_family_agrees_with_scipy(name, factor):
    shapes = {key: value * factor for key, value in SHAPES[name].items()}
    w, family = np.geomspace(0.01, 3, 9), FAMILIES[name]
    survival, density = unit_scale(name, w, **shapes)
    np.testing.assert_allclose(np.exp(family.log_survival(NUMPY, w, *shapes.values())), survival, rtol=1e-10)
    np.testing.assert_allclose(np.exp(family.log_density(NUMPY, w, *shapes.values())), density, rtol=1e-10)


@pytest.mark.parametrize("name", SHAPES)
def test_the_exposure_at_a_hazard_inverts_the_survival_function(name):
    hazard, shapes = np.array([1e-13, 1e-9, 1e-3, 1, 30, 500]), SHAPES[name].values()
    with np.errstate(all="ignore"):
        exposures = np.exp(FAMILIES[name].solve_log_exposure(hazard, *map(np.float64, shapes)))
    with mp.workdps(260):
        reached = [float(-mp.log(1 - DISTRIBUTION[name](mp.mpf(w), *map(mp.mpf, shapes)))) for w in exposures]
    np.testing.assert_allclose(reached, hazard, rtol=1e-8)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("time", "failed"), [(50, 0), (700, 0), (700, 1), (1e-12, 1), (1e-12, 0)])
def test_the_far_tails_and_their_gradients_agree_with_mpmath(name, time, failed):
    shapes = {"shape": 1.01} if name == "weibull" else SHAPES[name]
    data = read(time=[time], status=[failed])
    parameters = bind(sslt.Model(name), data)
    param_vector = param_vector_from_values(parameters, {"scale": 1, **shapes})
    value, gradient, hessian = derivatives(Likelihood.of(parameters, data.records), param_vector[None])

    def exact(*linked):
        scale, *others = map(mp.exp, linked)
        if name == "exponential_mixture":
            others[0] /= 1 + others[0]
        step, cdf = mp.mpf(10) ** -30, lambda t: DISTRIBUTION[name](t / scale, *others)
        return mp.log((cdf(time * (1 + step)) - cdf(mp.mpf(time))) / (time * step) if failed else 1 - cdf(mp.mpf(time)))

    with mp.workdps(420):
        centre, step = list(map(mp.mpf, param_vector)), mp.mpf(10) ** -25
        expected = exact(*centre)
        moved = [[x + step * (i == axis) for i, x in enumerate(centre)] for axis in range(len(centre))]
        slopes = [float((exact(*there) - expected) / step) for there in moved]
    assert value[0] == pytest.approx(float(expected), rel=1e-11, abs=ROUNDING.get(name, 0))
    np.testing.assert_allclose(gradient[0], slopes, rtol=1e-7, atol=1e-14)
    assert np.isfinite(hessian).all()


def test_the_mixture_stays_accurate_when_one_component_underflows():
    with np.errstate(all="ignore"):
        actual = FAMILIES["exponential_mixture"].log_survival(
            NUMPY, np.array([2e16, 7.0]), 0.5, np.array([2e16 / 7, 1e-16])
        )
    np.testing.assert_allclose(actual, np.log(0.5) - 7)


def test_the_geometric_family_agrees_with_scipy():
    data = read(time=[1, 2, 7, 9], status=[1, 1, 1, 0])
    expected = stats.geom.logpmf([1, 2, 7], 1 / 4).sum() + stats.geom.logsf(9, 1 / 4)
    assert known(sslt.Model("geometric"), {"scale": 4}, data).log_likelihood == pytest.approx(expected, rel=1e-12)


def test_the_geometric_family_needs_whole_times():
    with pytest.raises(sslt.DataError, match=r"2\.5 is not a whole number"):
        sslt.fit_mle(sslt.Model("geometric"), read(time=[1, 2.5]))
    with pytest.raises(sslt.ModelError, match=r"the plan has the time 1\.5"):
        sslt.fit_mle(sslt.Model("geometric"), read(sslt.Plan([1.5]), time=[1, 2]))


def test_a_family_added_by_the_public_route_works_in_workers():
    @sslt.register_family
    class Rebuilt(sslt.Family):
        name = "rebuilt_weibull"
        parameters = ("shape",)

        def log_survival(self, ops, w, shape):
            return -(w**shape)

        def log_density(self, ops, w, shape):
            return ops.log(shape * w ** (shape - 1)) - w**shape

    plan = sslt.Plan([3], units=1000, censoring=sslt.TypeI(6))
    data = sslt.simulate(sslt.Model("weibull"), {"scale": [[6], [3]], "shape": 1.5}, plan, seed=1)
    try:
        ours, theirs = (sslt.fit_mle(sslt.Model(name), data) for name in ("rebuilt_weibull", "weibull"))
    finally:
        del FAMILIES["rebuilt_weibull"]
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood, rel=1e-12)
    rebuilt, built_in = sslt.bootstrap(ours, 120, seed=1, workers=2), sslt.bootstrap(theirs, 120, seed=1)
    np.testing.assert_allclose(rebuilt.draws(), built_in.draws(), rtol=1e-5)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"name": "weibull"}, "is a built-in family"),
        ({"name": "own", "parameters": ("rate",)}, "cannot name a parameter 'rate'"),
        ({"name": "own", "log_density": sslt.Family.log_density}, "must define log_density"),
        ({}, "subclass of Family that sets name"),
    ],
)
def test_a_bad_family_is_refused(members, message):
    formulas = dict.fromkeys(("log_survival", "log_density"), lambda self, ops, w: -w)
    with pytest.raises(sslt.ModelError, match=message):
        sslt.register_family(type("Own", (sslt.Family,), {**formulas, **members}))
