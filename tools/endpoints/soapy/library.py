"""SoapySDR's C API through ctypes: the declarations and constants of its Device.h, Constants.h and Errors.h."""

import ctypes
import ctypes.util
import os
from collections import deque
from collections.abc import Iterator
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from enum import IntEnum
from functools import cache
from typing import Any

from tools.errors import UsageError

END_BURST, HAS_TIME, END_ABRUPT = 1 << 1, 1 << 2, 1 << 3  # a transfer's flags
TIMEOUT, CORRUPTION, OVERFLOW, NOT_SUPPORTED, UNDERFLOW = -1, -3, -4, -5, -7  # given in place of a count

_FILES = ("libSoapySDR.so.0.8", "libSoapySDR.so.0.7")
_ERROR_LOG_LEVEL = 3  # lower is graver


class Direction(IntEnum):
    TRANSMIT = 0
    RECEIVE = 1


class Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


_CHANNEL = (c_int, c_size_t)  # a direction and a channel's number
_COUNT, _FLAGS, _TIME = POINTER(c_size_t), POINTER(c_int), POINTER(c_longlong)
_STREAM_SETUP = (c_int, c_char_p, _COUNT, c_size_t, c_void_p)
# Each SoapySDRDevice_… function's result, and its arguments after the device.
_METHODS: dict[str, tuple[Any, ...]] = {
    "unmake": (c_int,),
    "getHardwareKey": (c_char_p,),
    "getNumChannels": (c_size_t, c_int),
    "getNativeStreamFormat": (c_char_p, *_CHANNEL, POINTER(c_double)),
    "listAntennas": (POINTER(c_char_p), *_CHANNEL, _COUNT),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "getGainRange": (Range, *_CHANNEL),
    "setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    **{f"set{name}": (c_int, *_CHANNEL, c_double) for name in ("Gain", "SampleRate", "Bandwidth")},
    **{f"get{name}": (c_double, *_CHANNEL) for name in ("Gain", "SampleRate", "Bandwidth", "Frequency")},
    **{f"get{name}Range": (POINTER(Range), *_CHANNEL, _COUNT) for name in ("SampleRate", "Bandwidth", "Frequency")},
    "setupStream": (c_void_p, *_STREAM_SETUP),
    "getStreamMTU": (c_size_t, c_void_p),
    "activateStream": (c_int, c_void_p, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_int, c_longlong),
    "closeStream": (c_int, c_void_p),
    "readStream": (c_int, c_void_p, POINTER(c_void_p), c_size_t, _FLAGS, _TIME, c_long),
    "writeStream": (c_int, c_void_p, POINTER(c_void_p), c_size_t, _FLAGS, c_longlong, c_long),
    "readStreamStatus": (c_int, c_void_p, _COUNT, _FLAGS, _TIME, c_long),
}


class DriverError(Exception):
    """What a driver threw, or the name of the code that it returned."""


class Library:
    """The few strings and lists that a run asks for are never freed, since 0.7 has no call for that."""

    def __init__(self, dll: ctypes.CDLL) -> None:
        self._dll = dll
        self.logged_errors: deque[str] = deque(maxlen=1)
        for text in (dll.SoapySDR_getABIVersion, dll.SoapySDR_errToStr, dll.SoapySDRDevice_lastError):
            text.restype = c_char_p
        abi = dll.SoapySDR_getABIVersion().decode().partition("-")[0]
        if abi not in ("0.7", "0.8"):
            raise UsageError(f"the SoapySDR library here is version {abi}; install version 0.8 or 0.7")
        self._returns_stream = abi != "0.7"
        older = {} if self._returns_stream else {"setupStream": (c_int, POINTER(c_void_p), *_STREAM_SETUP)}
        for name, (result, *arguments) in (_METHODS | older).items():
            method = getattr(dll, f"SoapySDRDevice_{name}")
            method.restype, method.argtypes = result, [c_void_p, *arguments]
        dll.SoapySDRDevice_makeStrArgs.restype = c_void_p
        self._log_handler = ctypes.CFUNCTYPE(None, c_int, c_char_p)(self._keep_if_error)
        if "SOAPY_SDR_LOG_LEVEL" not in os.environ:  # whoever sets that wants to see the log
            dll.SoapySDR_registerLogHandler(self._log_handler)

    def call(self, name: str, *arguments: Any) -> Any:
        """The result of SoapySDRDevice_NAME. Other threads run meanwhile, and each has its own last error."""
        result = getattr(self._dll, f"SoapySDRDevice_{name}")(*arguments)
        if self._dll.SoapySDRDevice_lastStatus():
            raise DriverError(as_text(self._dll.SoapySDRDevice_lastError()))
        return result

    def set_up_stream(self, device: int, direction: Direction) -> int | None:
        """A stream of complex64 on the first channel."""
        arguments, stream = (direction, b"CF32", c_size_t(0), 1, None), c_void_p()
        if self._returns_stream:
            stream.value = self.call("setupStream", device, *arguments)
        else:
            self.call("setupStream", device, stream, *arguments)
        return stream.value

    def error_for(self, code: int) -> DriverError:
        return DriverError(": ".join([as_text(self._dll.SoapySDR_errToStr(code)), *self.logged_errors]))

    def _keep_if_error(self, level: int, message: bytes | None) -> None:
        if level <= _ERROR_LOG_LEVEL:
            self.logged_errors.append(as_text(message))


def as_text(string: bytes | None) -> str:
    return " ".join((string or b"").decode(errors="replace").split())


@cache
def library() -> Library:
    for file in _library_files():
        try:
            return Library(ctypes.CDLL(file))
        except OSError:
            continue
    raise UsageError(
        "a soapy: address needs the SoapySDR library (libSoapySDR 0.8 or 0.7), which was not found; install it with "
        "your radio's module, as in: apt install libsoapysdr0.8 soapysdr-module-rtlsdr"
    )


def _library_files() -> Iterator[str]:
    yield from _FILES
    yield from filter(None, [ctypes.util.find_library("SoapySDR")])
