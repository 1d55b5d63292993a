"""Why frames fail, from the samples alone. docs/diagnosis.md has the methods."""

from .advice import FormatOrigin, Origins
from .causes import Cause, Finding
from .excerpts import Excerpt
from .finder import SignalFinder
from .inquiry import Inquiry
from .tuning import Tuning
from .watch import Evidence, FailureWatch

__all__ = [
    "Cause",
    "Evidence",
    "Excerpt",
    "FailureWatch",
    "Finding",
    "FormatOrigin",
    "Inquiry",
    "Origins",
    "SignalFinder",
    "Tuning",
]
