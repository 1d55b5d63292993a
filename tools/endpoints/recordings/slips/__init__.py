"""Finds where bytes were dropped from a stream of samples, or inserted in it, and reads on in step."""

from .aligner import Aligner, Expectation
from .packing import Packing

__all__ = ["Aligner", "Expectation", "Packing"]
