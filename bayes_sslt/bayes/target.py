"""A posterior density."""

from dataclasses import dataclass

from bayes_sslt.backends.ops import NUMPY, ArrayOps, Tensor, ignore_float_errors
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.likelihood.prepared import Likelihood


@dataclass(frozen=True, eq=False)
class Target:
    """The prior times the likelihood, of one test or of each in a batch."""

    prior: JointPrior
    likelihood: Likelihood

    @property
    def tests(self) -> dict[str, Likelihood]:
        """Each likelihood in the density, by the name of its potential."""
        earlier = self.prior.earlier.tests if self.prior.earlier else ()
        named = {f"earlier_test_{number}": test.likelihood for number, test in enumerate(earlier, 1)}
        return {**named, "likelihood": self.likelihood}

    def log_density(self, free: Tensor, ops: ArrayOps = NUMPY) -> Tensor:
        """Return the log density of unconstrained values (..., test, coordinate), as PyMC's model has it."""
        with ignore_float_errors():
            level_params = self.prior.level_params(ops, free, self.likelihood.parameters)
            return self.prior.log_density(free, ops) + self.likelihood.total(ops, level_params)
