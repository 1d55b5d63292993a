"""Small products of a complex and a real matrix. At these sizes BLAS spends most of its time on packing."""

import numpy as np

from .vectors import batch_kernel, fill16, fill32, inner_kernel, load16, load32, store

COLUMNS_AT_ONCE = 32


@inner_kernel
def project(row: np.ndarray, count: int, table: np.ndarray, first: int, stop: int, parts: np.ndarray) -> None:
    """parts[0] + j parts[1] = row[:count] @ table[:count], from column `first` to `stop` or a little further."""
    for column in range(first, stop, COLUMNS_AT_ONCE):
        real, imaginary = fill32(0), fill32(0)
        for i in range(count):
            values = load32(table, i * table.shape[1] + column)
            real, imaginary = real + values * fill32(row[i].real), imaginary + values * fill32(row[i].imag)
        store(parts, column, real)
        store(parts, parts.shape[1] + column, imaginary)


@batch_kernel
def mix_frames(matrix: np.ndarray, gains: np.ndarray, counts: np.ndarray, mixed: np.ndarray) -> None:
    """mixed[frame] = matrix @ gains[frame], in its first `counts` columns. Rows of both are whole eights long."""
    (rows, inner), width = matrix.shape, 2 * gains.shape[2]
    for frame in range(len(gains)):
        for column in range(0, 2 * counts[frame], 16):
            for top in range(0, rows, 3):
                middle, bottom = np.uint64(min(top + 1, rows - 1)), np.uint64(min(top + 2, rows - 1))
                a = b = c = fill16(0)
                for i in range(inner):
                    values = load16(gains, (frame * inner + i) * width + column)
                    a = a + values * fill16(matrix[np.uint64(top), i])
                    b, c = b + values * fill16(matrix[middle, i]), c + values * fill16(matrix[bottom, i])
                store(mixed, (frame * rows + top) * width + column, a)
                store(mixed, (frame * rows + np.int64(middle)) * width + column, b)
                store(mixed, (frame * rows + np.int64(bottom)) * width + column, c)
