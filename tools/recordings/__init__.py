"""Recordings and pipes as sources and sinks of samples. docs/recordings.md lists the forms."""

from .diagnosis import diagnose, diagnose_samples, misread_format
from .sink import RecordingSink, open_sink
from .source import RecordingSource, open_source

__all__ = [
    "RecordingSink",
    "RecordingSource",
    "diagnose",
    "diagnose_samples",
    "misread_format",
    "open_sink",
    "open_source",
]
