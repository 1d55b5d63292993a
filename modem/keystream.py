"""Every pseudo-random sequence on the air comes from SHAKE-128, so that any language can rebuild it."""

import hashlib
from functools import lru_cache


@lru_cache(maxsize=256)  # a frame's are needed again to count its errors
def keystream(label: str, number: int, length: int) -> bytes:
    return hashlib.shake_128(label.encode() + number.to_bytes(4, "big")).digest(length)
