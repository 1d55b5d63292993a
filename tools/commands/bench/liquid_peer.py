"""Times liquid-dsp's OFDM receiver by CPU time. One call takes hundreds of frames, so Python's part is nil."""

import ctypes
import ctypes.util
import time
from ctypes import POINTER, c_uint, c_ulong, c_void_p

import numpy as np

from tools.errors import JobError

_SUBCARRIERS, _PREFIX, _TAPER = 64, 16, 4
_PAYLOAD_BYTES, _HEADER_BYTES = 187, 8
_SYMBOL = _SUBCARRIERS + _PREFIX
_SNR_DB = 25
_FRAMES_A_CALL = 200


class _Counts(ctypes.Structure):
    _fields_ = (("detected", c_uint), ("valid_headers", c_uint), ("valid_payloads", c_uint), ("bytes", c_ulong))


def time_liquid(frames: int) -> dict[str, float]:
    """Payload bits a CPU second that pass their CRC-32, for each code; nothing where liquid-dsp is not installed."""
    name = ctypes.util.find_library("liquid")
    if name is None:
        return {}
    liquid = ctypes.CDLL(name)
    liquid.ofdmflexframegen_create.restype = liquid.ofdmflexframesync_create.restype = POINTER(c_void_p)
    liquid.ofdmflexframesync_get_framedatastats.restype = _Counts
    codes = {"uncoded": b"none", "Golay": b"g2412"}
    return {label: _bits_per_second(liquid, _noisy_frames(liquid, code), frames) for label, code in codes.items()}


def _noisy_frames(liquid: ctypes.CDLL, code: bytes) -> np.ndarray:
    """QPSK frames back to back, in white noise."""
    properties = (c_uint * 4)(
        liquid.liquid_getopt_str2crc(b"crc32"),
        liquid.liquid_getopt_str2fec(code),
        liquid.liquid_getopt_str2fec(b"none"),
        liquid.liquid_getopt_str2mod(b"qpsk"),
    )
    generator = liquid.ofdmflexframegen_create(_SUBCARRIERS, _PREFIX, _TAPER, None, properties)
    random, symbols = np.random.default_rng(1), []
    for _ in range(_FRAMES_A_CALL):
        liquid.ofdmflexframegen_assemble(generator, bytes(_HEADER_BYTES), random.bytes(_PAYLOAD_BYTES), _PAYLOAD_BYTES)
        is_complete = False
        while not is_complete:
            symbols.append(np.zeros(_SYMBOL, np.complex64))
            is_complete = liquid.ofdmflexframegen_write(generator, symbols[-1].ctypes, _SYMBOL)
    liquid.ofdmflexframegen_destroy(generator)
    samples = np.concatenate(symbols)
    deviation = np.sqrt(np.mean(np.abs(samples) ** 2) / 10 ** (_SNR_DB / 10) / 2)
    return samples + deviation * random.standard_normal(2 * samples.size, np.float32).view(np.complex64)


def _bits_per_second(liquid: ctypes.CDLL, samples: np.ndarray, frames: int) -> float:
    receiver = liquid.ofdmflexframesync_create(_SUBCARRIERS, _PREFIX, _TAPER, None, None, None)
    calls, start = -(-frames // _FRAMES_A_CALL), time.process_time()
    for _ in range(calls):
        liquid.ofdmflexframesync_execute(receiver, samples.ctypes, samples.size)
    seconds = time.process_time() - start
    valid, sent = liquid.ofdmflexframesync_get_framedatastats(receiver).valid_payloads, calls * _FRAMES_A_CALL
    liquid.ofdmflexframesync_destroy(receiver)
    if valid < 0.98 * sent:
        raise JobError(f"liquid-dsp decoded only {valid} of {sent} frames; leave peers out of --parts")
    return 8 * _PAYLOAD_BYTES * valid / seconds
