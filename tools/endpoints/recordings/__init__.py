"""Recordings and pipes as sources and sinks of samples. docs/recordings.md lists the forms."""

from .footprint import files_of
from .sink import check_sink, open_sink
from .source import RecordingSource, open_source
from .writer import RecordingSink

__all__ = [
    "RecordingSink",
    "RecordingSource",
    "check_sink",
    "files_of",
    "open_sink",
    "open_source",
]
