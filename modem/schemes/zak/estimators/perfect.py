"""The bound on any estimator."""

from modem.paths import Paths

from .base import Estimator, Observation


class Perfect(Estimator):
    """It is told the true paths."""

    needs_true_paths = True

    def estimate(self, observation: Observation) -> Paths:
        assert observation._body.true_paths
        return observation._body.true_paths
