"""The PyMC model computes the same density as NumPy, for every family, relation and history."""

from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode

import bayes_sslt as sslt
from bayes_sslt.backends.native import Native
from bayes_sslt.backends.ops import NUMPY
from bayes_sslt.backends.symbolic import SYMBOLIC, Program, derivative, variable
from bayes_sslt.backends.tape import record
from bayes_sslt.backends.tensor_ops import TENSOR
from bayes_sslt.bayes.graph import build_model
from bayes_sslt.bayes.priors.distributions import DISTRIBUTIONS
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.bayes.sampler.coordinate_choice import coordinates_for
from bayes_sslt.bayes.sampler.sampling import rough_centre
from bayes_sslt.bayes.target import Target
from bayes_sslt.likelihood.prepared import Likelihood, bind
from bayes_sslt.model.families import FAMILIES
from bayes_sslt.model.relations import RELATIONS

PLAIN = Mode(linker="py", optimizer=None)  # evaluates a graph without compiling it
BUILT_IN = [
    name for name, family in FAMILIES.items() if type(family).__module__.startswith("bayes_sslt.model.families")
]
PLAN = sslt.Plan([4, 7], [300, 330, 360], "K", 16, sslt.TypeI(10), use_stress=290)
ROWS = {
    "time": [1, 3, 4, 5, 6, 8, 9, 2, 6, 5, 9, 3],
    "cause": ["a", "b", "a", "b", "a", "b", "a", "?", "?", "a", "?", "S"],
    "last_ok": [None, None, None, None, None, None, None, None, 3, 0, 8, None],
}
DATA = sslt.read_data(pd.DataFrame(ROWS), PLAN)  # has a row for each kind of block


@pytest.fixture(autouse=True)
def _constants_in_double_precision():
    """PyTensor 2 otherwise works out the likes of √2 inside PyMC's densities in single precision."""
    with pytensor.config.change_flags(cast_policy="numpy+floatX"):
        yield


def target_of(model, data=DATA, priors=None):
    parameters = bind(model, data)
    return Target(JointPrior.of(parameters, priors, data), Likelihood.of(parameters, data.records, split=False))


def evaluate(target, free, outputs):
    model = build_model(target, free)
    parts = zip(target.prior.variables, target.prior.split(free), strict=True)
    values = [part.reshape(variable.shape) for variable, part in parts]
    graphs = model.replace_rvs_by_values(outputs(model))
    return pytensor.function(model.value_vars, graphs, mode=PLAIN, on_unused_input="ignore")(*values)


@pytest.mark.parametrize("history", ["cumulative_exposure", "failure_rate"])
@pytest.mark.parametrize("relation", [relation for relation in RELATIONS if relation != "factor"])
@pytest.mark.parametrize("family", BUILT_IN)
def test_the_potential_equals_the_numpy_log_likelihood(family, relation, history):
    assert_the_potential_equals_numpy(sslt.Model(family, relation, history), DATA)


@pytest.mark.parametrize(
    "assumption",
    [{"dependence": sslt.Dependence(kind, 0.4)} for kind in ("gumbel", "clayton")] + [{"lag": 2}, {"limited": True}],
    ids=str,
)
def test_the_potential_holds_each_assumption(assumption):
    assert_the_potential_equals_numpy(sslt.Model("weibull", "arrhenius", **assumption), DATA)


def test_the_potential_follows_cycles_and_factors():
    cycle = sslt.Schedule([0, 1, 3], [300, 360, 300], repeat=True)
    plan = PLAN.replace(schedule=cycle, units=None)
    data = sslt.read_data(pd.DataFrame({**ROWS, "lot": list("xy") * 6}), plan, factors={"lot": "x"})
    assert_the_potential_equals_numpy(sslt.Model("weibull", ("arrhenius", "factor")), data)


def assert_the_potential_equals_numpy(model, data):
    target = target_of(model, data)
    free = rough_centre(target, data.records) + 1e-4 * np.arange(target.prior.parameters.size)
    (value,) = evaluate(target, free, lambda model: [model["likelihood"]])
    assert value == pytest.approx(target.likelihood(target.prior.param_vector(free[None]))[0], rel=0, abs=1e-9)


@pytest.mark.parametrize("name", BUILT_IN)
def test_values_and_gradients_agree_far_in_both_tails(name):
    family, exposures = FAMILIES[name], np.array([1e-12, 1e-3, 1.0, 50.0, 700.0])
    linked = [np.array([0.4 + 0.3 * index]) for index in range(len(family.parameters))]
    nodes = [variable("w"), *(variable(f"parameter {index}") for index in range(len(linked)))]
    for formula in (family.log_survival, family.log_density):
        term = formula(SYMBOLIC, nodes[0], *family.natural(SYMBOLIC, nodes[1:]))
        with np.errstate(all="ignore"):
            expected = Program(nodes, [term, *(derivative(term, by) for by in nodes)])(exposures, *linked)
        inputs = [pt.dvector() for _ in nodes]
        graph = formula(TENSOR, inputs[0], *family.natural(TENSOR, inputs[1:]))
        function = pytensor.function(inputs, [graph, *pt.grad(graph.sum(), inputs)], mode=PLAIN)
        computed = function(exposures, *(np.repeat(x, len(exposures)) for x in linked))
        for ours, theirs in zip(computed, expected, strict=True):
            assert np.isfinite(ours).all()
            np.testing.assert_allclose(ours, np.broadcast_to(theirs, ours.shape), rtol=1e-7, atol=1e-13)


GAMMA = sslt.Prior("Gamma", alpha=2, beta=3)


STATED = [
    (sslt.Model("weibull"), {"hazard_coefficient": GAMMA}),
    (sslt.Model("weibull", "ordered"), {"rate": GAMMA}),
    (sslt.Model("weibull", "ordered"), {"tampering": sslt.Prior("Beta", alpha=2, beta=2)}),
    (sslt.Model("weibull", "ordered"), {"acceleration": GAMMA}),
    (sslt.Model("weibull", "ordered"), {"tampering": sslt.Prior.between(0.1, 0.9)}),
    (sslt.Model("weibull"), {"scale": sslt.Prior("Pareto", alpha=1, m=[0.5, 2])}),
    (sslt.Model("weibull", "arrhenius"), {"B10": sslt.Prior.between(1, 9), "slope": sslt.Prior.between(0.1, 0.4)}),
    (sslt.Model("lognormal", "arrhenius"), {"B10": {"b": GAMMA}}),
    (sslt.Model("weibull", "tampered", fixed={"hazard_coefficient": [0.1, None]}), None),
    (sslt.Model({"a": "gamma", "b": "exponential"}), {"shape": sslt.Prior("TruncatedNormal", lower=0.5, upper=4)}),
    (sslt.Model("exponential_mixture", "tampered"), {"ratio": GAMMA, "weight": sslt.Prior("Uniform")}),
    (sslt.Model("weibull", "inverse_power", monotone=True), None),
    (sslt.Model("exponential", "loglinear"), {"slope": sslt.Prior("TruncatedNormal", sigma=0.05, upper=0)}),
]


@pytest.mark.parametrize(("model", "priors"), STATED)
def test_the_whole_density_and_the_reported_views_agree(model, priors):
    target = target_of(model, priors=priors)
    draws = target.prior.draw(500, np.random.default_rng(1))
    free = draws[np.nanargmax(target.log_density(draws))]
    (value,) = evaluate(target, free, lambda model: [model.logp()])
    assert value == pytest.approx(target.log_density(free[None])[0], rel=0, abs=1e-8)

    (scale,) = evaluate(target, free, lambda model: [model["scale"]])
    parameters = target.prior.parameters
    coefficients = parameters.coefficients(target.prior.param_vector(free))
    expected = [np.exp(entry.linked(coefficients)) for entry in parameters.entries("scale")]
    np.testing.assert_allclose(scale.ravel(), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        (name, dict(zip(distribution.arguments, [1.5, 2.5, 0.2, 3.0], strict=False)))
        for name, distribution in DISTRIBUTIONS.items()
    ]
    + [
        ("Normal", {"mu": 1.0, "tau": 4.0}),
        ("Gamma", {"mu": 2.0, "sigma": 0.5}),
        ("InverseGamma", {"mu": 2.0, "sigma": 0.5}),
        ("Beta", {"mu": 0.3, "sigma": 0.1}),
        ("Exponential", {"scale": 3.0}),
        ("TruncatedNormal", {"mu": 1.0, "lower": 0.0}),
    ],
)
def test_each_distribution_means_what_it_means_in_pymc(name, arguments):
    standard = sslt.Prior(name, **arguments).standard(arguments)
    x = DISTRIBUTIONS[name].call("ppf", standard, np.array([0.1, 0.6]))
    expected = pm.logp(getattr(pm, name).dist(**arguments), x).eval(mode=PLAIN)
    np.testing.assert_allclose(DISTRIBUTIONS[name].call("logpdf", standard, x), expected, rtol=1e-6)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_each_distribution_s_formula_is_scipy_s(name):
    arguments = dict(zip(DISTRIBUTIONS[name].arguments, [1.5, 2.5, 0.2, 3.0], strict=False))
    x = DISTRIBUTIONS[name].call("ppf", arguments, np.array([0.01, 0.3, 0.6, 0.99]))
    gap = DISTRIBUTIONS[name].log_kernel(NUMPY, x, **arguments) - DISTRIBUTIONS[name].call("logpdf", arguments, x)
    assert np.ptp(gap) < 1e-10


def check_what_is_sampled(target, records=DATA.records):
    """The compiled density is PyMC's times the Jacobian of the coordinates, both worked out here by differences."""
    geometry = coordinates_for(target, records, rough_centre(target, records)[None])
    size = len(target.prior.coordinates)
    native, gaps = Native(record(partial(geometry.log_density, target), size)), []
    for position in np.random.default_rng(1).uniform(-0.3, 0.3, (2, size)):
        (value, gradient), shifts = native(position), 1e-5 * np.eye(size)
        ahead, behind = (geometry.at((position + s)[:, None])[0][:, 0] for s in (shifts, -shifts))
        (logp,) = evaluate(target, geometry.at(position[None])[0][0], lambda model: [model.logp()])
        gaps.append(value - logp - np.linalg.slogdet(ahead - behind)[1])
        slopes = [(native(position + s)[0] - native(position - s)[0]) / 2e-5 for s in shifts]
        np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        *(sslt.Model(family, "arrhenius") for family in BUILT_IN),
        *(sslt.Model("weibull", relation, "failure_rate") for relation in ("free", "inverse_power")),
        sslt.Model("lognormal", "tampered", shared=["shape", "acceleration"]),
        sslt.Model("gamma", "ordered"),
    ],
    ids=repr,
)
def test_the_sampled_density_is_the_pymc_model_s(model):
    check_what_is_sampled(target_of(model))


@pytest.mark.parametrize(("model", "priors"), STATED)
@pytest.mark.slow
def test_the_sampled_density_is_the_pymc_model_s_under_stated_priors(model, priors):
    check_what_is_sampled(target_of(model, priors=priors))


def test_the_sampled_density_is_the_pymc_model_s_for_a_cause_with_no_failure():
    data = sslt.read_data(pd.DataFrame({"time": [2, 5, 8], "cause": "a"}), PLAN, causes=["a", "b"])
    check_what_is_sampled(target_of(sslt.Model("weibull", "arrhenius"), data), data.records)
