"""The emulator's inner loops, in float32 and written so that LLVM vectorizes them.

Every output sample is a function of its absolute index, with sums in a fixed order, so cutting the input differently
changes no bit. The kernels share one file because numba's cache does not notice a change in another.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

f32, u32 = np.float32, np.uint32

TAPS = 24
LOOKAHEAD = TAPS // 2
_TILE = 4096
_LANES, _RUN = 8, 64

_intrinsic: Any = intrinsic  # its type hints count the typing context as an argument
_kernel = njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")
_inlined = njit(cache=True, fastmath={"contract"}, error_model="numpy", forceinline=True)


@_inlined
def _phasor(turns: float | np.float32) -> tuple[np.float32, np.float32]:
    """cos and sin of 2π·turns, to 1e-6: Taylor series of the half angle, then doubled."""
    x = f32(turns - np.rint(turns)) * f32(np.pi)
    q = x * x
    sin = x + x * q * (f32(-1 / 6) + q * (f32(1 / 120) + q * (f32(-1 / 5040) + q * f32(1 / 362880 - 1 / 16.8e6))))
    cos = f32(1 / 24) + q * (f32(-1 / 720) + q * (f32(1 / 40320) + q * f32(-1 / 3695000)))
    cos = f32(1) + q * (f32(-0.5) + q * cos)
    return (cos - sin) * (cos + sin), f32(2) * sin * cos


@_inlined
def _log(x: np.float32) -> np.float32:
    """ln x from the exponent's bits and the atanh series of a mantissa near 1."""
    bits = f32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    z = (mantissa - f32(1)) / (mantissa + f32(1))
    q = z * z
    return f32(exponent) * f32(0.6931471805599453) + z * (f32(2) + q * (f32(2 / 3) + q * (f32(0.4) + q * f32(2 / 7))))


@_inlined
def _mix(a: np.uint32, b: np.uint32, turn: int) -> tuple[np.uint32, np.uint32]:
    a = u32(a + b)
    return a, u32(u32(u32(b << u32(turn)) | u32(b >> u32(32 - turn))) ^ a)


@_inlined
def threefry(a: np.uint32, b: np.uint32, key0: np.uint32, key1: np.uint32) -> tuple[np.uint32, np.uint32]:
    """Threefry-2x32 with 20 rounds: 64 random bits for the counter (a, b)."""
    key2 = u32(key0 ^ key1 ^ u32(0x1BD11BDA))
    a, b = u32(a + key0), u32(b + key1)
    for group in range(5):
        odd = group % 2
        a, b = _mix(a, b, 17 if odd else 13)
        a, b = _mix(a, b, 29 if odd else 15)
        a, b = _mix(a, b, 16 if odd else 26)
        a, b = _mix(a, b, 24 if odd else 6)
        key0, key1, key2 = key1, key2, key0
        a, b = u32(a + key0), u32(b + key1 + u32(group + 1))
    return a, b


@_kernel
def gaussian(key: np.ndarray, first: int, rms: float, out: np.ndarray) -> None:
    """Fill `out` (I, Q, I, Q …) with complex normal samples from number `first` on.

    Box-Muller, with 39 bits for the radius and 24 for the angle: I and Q reach 7.4 standard deviations.
    """
    key0, key1, scale = key[0], key[1], f32(rms)
    for i in range(out.size // 2):
        a, b = threefry(u32(first + i), u32((first + i) >> 32), key0, key1)
        uniform = f32(np.int32(a >> 1)) * f32(2.0**-31) + (f32(np.int32(b & 255)) + f32(0.5)) * f32(2.0**-39)
        radius = scale * np.sqrt(np.abs(_log(uniform)))
        cos, sin = _phasor(f32(np.int32(b >> 8)) * f32(2.0**-24))
        out[2 * i] = radius * cos
        out[2 * i + 1] = radius * sin


@_kernel
def rotate(samples: np.ndarray, turns: np.ndarray) -> None:
    """Multiply samples (I, Q, I, Q …) by exp(j2π·turns), in place."""
    for i in range(turns.size):
        cos, sin = _phasor(turns[i])
        real, imag = samples[2 * i], samples[2 * i + 1]
        samples[2 * i] = real * cos - imag * sin
        samples[2 * i + 1] = real * sin + imag * cos


@_intrinsic
def _filter_run(_: Any, samples: Any, start: Any, taps: Any, out: Any) -> Any:
    """_RUN outputs of `_filter`, in vectors that share their loads. LLVM's own vectorizer loads once for each tap."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, index = ir.VectorType(ir.FloatType(), _LANES), ir.IntType(32)
        x, h, y = (context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 2, 3))

        def at(array: Any, offset: int) -> Any:
            return builder.bitcast(
                builder.gep(builder.gep(array, [arguments[1]]), [index(offset)]), vector.as_pointer()
            )

        sums = [vector(None)] * (_RUN // _LANES)
        for j in sorted(range(TAPS), key=lambda j: 2 * j % _LANES):
            tap = builder.insert_element(vector(None), builder.load(builder.gep(h, [index(j)])), index(0))
            tap = builder.shuffle_vector(tap, tap, ir.VectorType(index, _LANES)(None))
            for k, total in enumerate(sums):
                product = builder.fmul(tap, builder.load(at(x, 2 * j + _LANES * k), align=4), flags=["contract"])
                sums[k] = builder.fadd(total, product, flags=["contract"])
        for k, total in enumerate(sums):
            builder.store(total, at(y, _LANES * k), align=4)

    return types.void(samples, types.intp, taps, out), emit


@_kernel
def _filter(samples: np.ndarray, taps: np.ndarray, count: int, out: np.ndarray) -> None:
    """out[i] = Σ taps[j] samples[i + 2j] for i < count: real taps on interleaved I and Q. `out` holds whole runs."""
    whole = count - count % _RUN
    for start in range(0, whole, _RUN):
        _filter_run(samples, start, taps, out)
    if whole < count:
        padded = np.zeros(_RUN + 2 * TAPS, f32)
        for i in range(count - whole + 2 * TAPS - 2):
            padded[i] = samples[whole + i]
        _filter_run(padded, 0, taps, out[whole:])


@_kernel
def _sum_rays(gains: np.ndarray, rates: np.ndarray, start: float, grid: np.ndarray, knots: np.ndarray) -> None:
    """knots[:, k] = real and imaginary part of Σ gain · exp(j2π rate (start + grid[k]))."""
    real, imag = knots[0], knots[1]
    for k in range(grid.size):
        real[k] = imag[k] = 0
    for ray in range(gains.size):
        a, b, rate = f32(gains[ray].real), f32(gains[ray].imag), rates[ray]
        for k in range(grid.size):
            cos, sin = _phasor(rate * (start + grid[k]))
            real[k] += a * cos - b * sin
            imag[k] += a * sin + b * cos


@_kernel
def _add_faded(samples: np.ndarray, knots: np.ndarray, weights: np.ndarray, skip: int, out: np.ndarray) -> None:
    """out += samples times a gain that is interpolated between knots, from `skip` samples past the second knot."""
    count, spacing = out.size // 2, weights.shape[1]
    w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
    for k in range((count + skip + spacing - 1) // spacing):
        a0, a1, a2, a3 = knots[0, k], knots[0, k + 1], knots[0, k + 2], knots[0, k + 3]
        b0, b1, b2, b3 = knots[1, k], knots[1, k + 1], knots[1, k + 2], knots[1, k + 3]
        base = k * spacing - skip
        first = max(0, -base)
        for step in range(min(spacing, count - base) - first):
            # Unsigned indices spare numba's test for negative ones, which would stop vectorization.
            j, re = np.uint64(first + step), np.uint64(2 * (base + first) + 2 * step)
            im = re + np.uint64(1)
            a = a0 * w0[j] + a1 * w1[j] + a2 * w2[j] + a3 * w3[j]
            b = b0 * w0[j] + b1 * w1[j] + b2 * w2[j] + b3 * w3[j]
            x, y = samples[re], samples[im]
            out[re] = out[re] + a * x - b * y
            out[im] = out[im] + a * y + b * x


@_kernel
def propagate(
    line: np.ndarray,
    line_start: int,
    delays: np.ndarray,
    taps: np.ndarray,
    block_starts: np.ndarray,
    gains: np.ndarray,
    rates: np.ndarray,
    weights: np.ndarray,
    out_start: int,
    out: np.ndarray,
) -> None:
    """out[n] += Σ_path line(n − delay) Σ_ray gain · exp(j2π rate (n − delay)), on interleaved I and Q.

    `gains` and `rates` (cycles a sample) are [block, path, ray]; a sample belongs to the block in which it was sent.
    """
    spacing = weights.shape[1]
    grid = np.empty(_TILE // spacing + 16)
    for k in range(grid.size):
        grid[k] = k * spacing
    knots = np.empty((2, grid.size), f32)
    delayed = np.empty(2 * _TILE, f32)
    out_end = out_start + out.size // 2
    for tile in range(out_start, out_end, _TILE):
        for path in range(delays.size):
            whole = int(delays[path])
            fraction = delays[path] - whole
            sent, end = tile - whole, min(tile + _TILE, out_end) - whole
            if fraction:
                _filter(line[2 * (sent - LOOKAHEAD - line_start) :], taps[path], 2 * (end - sent), delayed)
                source = delayed
            else:
                source = line[2 * (sent - line_start) :]
            block = 0
            while sent < end:
                while block + 1 < block_starts.size and block_starts[block + 1] <= sent:
                    block += 1
                stop = min(end, block_starts[block + 1]) if block + 1 < block_starts.size else end
                skip = sent % spacing
                needed = grid[: ((stop - sent) // spacing + 12) // 8 * 8]
                _sum_rays(gains[block, path], rates[block, path], sent - skip - spacing - fraction, needed, knots)
                target = out[2 * (sent + whole - out_start) : 2 * (stop + whole - out_start)]
                _add_faded(source[2 * (sent + whole - tile) :], knots, weights, skip, target)
                sent = stop


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def interpolate(line: np.ndarray, positions: np.ndarray, bank: np.ndarray, out: np.ndarray) -> None:
    """out[i] = line(positions[i]) on interleaved I and Q; bank[k] delays by k / (len(bank) − 1) of a sample."""
    for i in range(positions.size):
        after = int(np.ceil(positions[i]))
        row = np.uint64((after - positions[i]) * (bank.shape[0] - 1) + 0.5)
        real = imag = f32(0)
        for j in range(bank.shape[1]):
            at = np.uint64(2 * (after - LOOKAHEAD) + 2 * j)
            real += bank[row, j] * line[at]
            imag += bank[row, j] * line[at + np.uint64(1)]
        out[2 * i], out[2 * i + 1] = real, imag
