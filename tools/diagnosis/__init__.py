"""Why frames fail, from the samples alone. docs/diagnosis.md has the methods."""

from .causes import Cause, Finding, explain
from .identify import Stretch
from .watch import Evidence, FailureWatch

__all__ = ["Cause", "Evidence", "FailureWatch", "Finding", "Stretch", "explain"]
