"""The unnormalised posterior density, which is the target distribution of the samplers."""

from dataclasses import dataclass

from bayes_sslt.backends.ops import NUMPY, ArrayOps, Tensor, ignore_float_errors
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.likelihood.prepared import Likelihood


@dataclass(frozen=True, eq=False)
class Target:
    """The prior times the likelihood, for one life test or for each of a batch of simulated tests."""

    prior: JointPrior
    likelihood: Likelihood

    @property
    def tests(self) -> dict[str, Likelihood]:
        """The likelihoods of any earlier tests and of this one, keyed by their names in the PyMC model."""
        earlier = {f"earlier_test_{number}": test.likelihood for number, test in enumerate(self.prior.earlier_tests, 1)}
        return {**earlier, "likelihood": self.likelihood}

    def log_density(self, unconstrained: Tensor, ops: ArrayOps = NUMPY) -> Tensor:
        """Return ``log prior + log Jacobian + log-likelihood``, which equals the PyMC model's log density.

        `unconstrained` is (..., test, parameter): the prior's variables, transformed to range over the real line.
        `ops` is the back end that does the arithmetic.
        """
        with ignore_float_errors():
            level_params = self.prior.level_params(ops, unconstrained, self.likelihood.parameters)
            return self.prior.log_density(unconstrained, ops) + self.likelihood.total(ops, level_params)
