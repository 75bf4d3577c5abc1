"""A posterior density, split into a structure that is compiled and numbers that are swapped in."""

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from bayes_sslt.bayes.joint import JointPrior
from bayes_sslt.model.blocks import Likelihood
from bayes_sslt.model.families import Family
from bayes_sslt.model.likelihood import map_arrays
from bayes_sslt.model.symbolic import SYMBOLIC, Node, variable


@dataclass(frozen=True, eq=False)
class Target:
    """The prior times the likelihood of one test."""

    prior: JointPrior
    likelihood: Likelihood

    @property
    def tests(self) -> dict[str, Likelihood]:
        """Each likelihood in the density, by the name of its potential."""
        earlier = self.prior.earlier.likelihoods if self.prior.earlier else ()
        return {**{f"earlier_test_{n}": test for n, test in enumerate(earlier, 1)}, "likelihood": self.likelihood}

    def log_density(self, free: np.ndarray) -> np.ndarray:
        """Return the log density of unconstrained values (point, coordinate), as PyMC's model has it."""
        return self.prior.log_density(free) + self.likelihood(self.prior.point(free))

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        """Every number of the data and the priors, by the name of its `pm.Data`."""
        prior = self.prior
        arrays = {"shape_map": prior.maps(prior.base)[1]}
        for v in prior.variables:
            arrays |= {f"{v.name}_prior_{key}": value.reshape(v.shape) for key, value in v.arguments.items()}
        for name, test in self.tests.items():
            arrays[f"{name}_map"] = prior.natural_map(test.parameters)
            for index, block in enumerate(test.blocks):
                map_arrays(lambda key, array: arrays.setdefault(key, array[0]), block, f"{name}_{index}")
        return {name: np.array(array, float, order="C") for name, array in arrays.items()}

    @cached_property
    def structure(self) -> str:
        """A key that is equal for two targets only if one compiled function serves both."""
        prior, base = self.prior, self.prior.base
        variables = [(v.name, v.distribution, v.shape, v.constant_ends, v.rising) for v in prior.variables]
        coordinates = [
            (c.link.name, c.entry.power, c.share_failed and (c.share_failed, c.whole_unit, c.entry.cause))
            for c in prior.coordinates
        ]
        parts = (
            _versions(),
            [_formulas(family) for family in base.families],
            (base.views.starts.tolist(), [index for index, _ in base.curved], variables, coordinates),
            [(test.parameters.blocks, [type(b).__name__ for b in test.blocks]) for test in self.tests.values()],
            [(name, array.ndim) for name, array in self.arrays.items()],
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


@cache
def _versions() -> list[str]:
    package = Path(__file__).parent.parent
    sources = sorted(path for folder in ("bayes", "model") for path in (package / folder).glob("*.py"))
    source = hashlib.sha256(b"".join(path.read_bytes() for path in sources if path.stem in _GRAPH_MODULES))
    return [source.hexdigest(), *(metadata.version(name) for name in ("pymc", "pytensor", "numba"))]


_GRAPH_MODULES = ("graph", "joint", "likelihood", "links", "native", "tensor_ops", "variables")


@cache
def _formulas(family: Family) -> str:
    """A digest of what a family's formulas compute, so that editing one is noticed."""

    @cache
    def digest(term: Any) -> str:
        if not isinstance(term, Node):
            return repr(term)
        parts = list(map(digest, term.arguments))
        ordered = sorted(parts) if term.operation in ("add", "multiply") else parts
        return hashlib.sha256(repr((term.operation, ordered)).encode()).hexdigest()

    x, shapes = variable("x"), family.natural(SYMBOLIC, [variable(name) for name in family.parameters])
    formulas = (family.log_survival, family.log_density, family.log_exposure)
    return repr([digest(family.log_rate(SYMBOLIC, x)), *(digest(f(SYMBOLIC, x, *shapes)) for f in formulas)])
