"""Keeps freed arrays for the next block. glibc would hand them back, and each page be faulted in and cleared anew."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # mallopt's names for these settings
_KEPT_BYTES, _LARGEST_KEPT_BYTES = 96 << 20, 32 << 20


def keep_freed_memory() -> None:
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_TRIM_THRESHOLD, _KEPT_BYTES)
        mallopt(_MMAP_THRESHOLD, _LARGEST_KEPT_BYTES)
