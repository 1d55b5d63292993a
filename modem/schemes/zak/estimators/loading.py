"""From a name to an estimator."""

from modem.plugins import load_part

from .base import Estimator
from .table import estimator_class_name


def load_estimator(receiver: str | Estimator) -> Estimator:
    """The estimator of a built-in name or of MODULE:CLASS. An instance stands for itself."""
    if isinstance(receiver, Estimator):
        return receiver
    if not isinstance(receiver, str):
        raise ValueError(f"the receiver must be a name or an instance of modem.Estimator, not {receiver!r:.60}")
    return load_part(estimator_class_name(receiver), Estimator)
