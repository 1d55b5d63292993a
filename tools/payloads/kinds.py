"""The first byte of a typed packet, which says what the rest of it is."""

DATAGRAMS = 1  # the run carries datagrams; otherwise a stream of bytes
IN_BLOCK = 2  # a symbol of a repair block follows; otherwise a bare segment
KNOWN = range(4)  # the other values are kept for later formats
