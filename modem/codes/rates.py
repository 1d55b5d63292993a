"""The code rates on the air."""

CODE_MEMORY = 6

# Which of the mother code's bits each rate keeps, in a repeating pattern. None is no code at all.
PUNCTURING: dict[str, tuple[int, ...] | None] = {
    "1/2": (1, 1),
    "2/3": (1, 1, 1, 0),
    "3/4": (1, 1, 1, 0, 0, 1),
    "none": None,
}


def info_bits(pattern: tuple[int, ...] | None, coded_bits: int) -> int:
    """How many bits fit into `coded_bits` under a puncturing pattern, besides the zeros that end the trellis."""
    if pattern is None:
        return coded_bits
    return coded_bits * (len(pattern) // 2) // sum(pattern) - CODE_MEMORY
