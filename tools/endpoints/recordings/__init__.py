"""Recordings and pipes as sources and sinks of samples. docs/recordings.md lists the forms."""

from .sink import RecordingSink, open_sink
from .source import RecordingSource, open_source

__all__ = [
    "RecordingSink",
    "RecordingSource",
    "open_sink",
    "open_source",
]
