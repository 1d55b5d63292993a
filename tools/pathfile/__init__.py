"""Reads a user's own paths from a table, as typed or as a standard, a spreadsheet or a ray tracer wrote it."""

from .reader import read_paths

__all__ = ["read_paths"]
