"""One direction of a radio's first channel, with its stream."""

import os
from contextlib import suppress
from ctypes import c_double, c_int, c_longlong, c_size_t, c_void_p
from typing import Any, NamedTuple

import numpy as np

from tools.errors import JobError, UsageError

from .library import END_ABRUPT, END_BURST, HAS_TIME, Direction, DriverError, as_text, library

STALL_S = 10.0  # a radio that moves no sample for this long is taken to be gone
POLL_S = 0.1  # the time-out of one transfer
RELEASE_S = 3.0  # how long a driver may take to let go before we leave without it


class Span(NamedTuple):
    """Values that a radio offers: from `lowest` to `highest`, in these steps or, with 0, in any."""

    lowest: float
    highest: float
    step: float = 0.0


class Transfer(NamedTuple):
    result: int  # a count of samples, or one of the library's codes
    time_ns: int | None  # of the first sample, by the radio's clock
    is_cut_off: bool  # an overflow follows these samples


def device_arguments(address: str) -> dict[str, str]:
    """The pairs of `soapy:KEY=VALUE,…`. Without a driver among them, every module would search, some on the network."""
    pairs = (item.partition("=") for item in address.partition(":")[2].split(","))
    arguments = {key.strip(): value.strip() for key, _, value in pairs if key.strip()}
    if not arguments.get("driver"):
        raise UsageError(f"{address} names no driver, and none is searched for; write it as soapy:driver=rtlsdr")
    return arguments


class Device:
    """Its methods raise DriverError. Only one thread may use it at a time."""

    def __init__(self, address: str, direction: Direction) -> None:
        arguments = device_arguments(address)
        self.address, self.direction, self.driver = address, direction, arguments["driver"]
        self._library = library()
        self._library.logged_errors.clear()
        self._stream: int | None = None
        self._is_active = False
        try:
            self._handle = self._library.call("makeStrArgs", os.fsencode(",".join(map("=".join, arguments.items()))))
        except DriverError as error:
            reason = f"{error}; check that it is plugged in, and that no other program has it"
            if str(error).endswith("make() no match"):
                logged = "".join(f" ({message})" for message in self._library.logged_errors)
                reason = f"SoapySDR has no driver {self.driver}{logged}; check the name, or install the radio's module"
            raise UsageError(f"cannot open {address}: {reason}") from None

    # Its settings. A `quantity` is SoapySDR's name for one: SampleRate, Frequency, Bandwidth or Gain.

    def get(self, quantity: str) -> float:
        """0 if the driver does not say."""
        return float(self._of_channel(f"get{quantity}"))

    def set(self, quantity: str, value: float) -> float:
        """Gives what the radio has made of the value, or the value if the driver does not say."""
        tuning_arguments = [None] if quantity == "Frequency" else []
        self._of_channel(f"set{quantity}", value, *tuning_arguments)
        return self.get(quantity) or value

    def offered(self, quantity: str) -> list[Span]:
        """Empty if the driver does not say."""
        if quantity == "Gain":
            gains = self._of_channel("getGainRange")
            ranges = [gains] if gains.minimum < gains.maximum else []
        else:
            ranges = self._list(f"get{quantity}Range")
        return sorted(Span(each.minimum, each.maximum, each.step) for each in ranges)

    def antennas(self) -> list[str]:
        return [as_text(name) for name in self._list("listAntennas")]

    def set_antenna(self, name: str) -> None:
        self._of_channel("setAntenna", os.fsencode(name))

    def stop_automatic_gain(self) -> None:
        if self._of_channel("hasGainMode"):
            self._of_channel("setGainMode", False)

    def has_only_the_other_direction(self) -> bool:
        return not self._call("getNumChannels", self.direction) and self._call("getNumChannels", 1 - self.direction) > 0

    def hardware(self) -> str:
        return as_text(self._call("getHardwareKey")) or self.driver

    def converter_steps(self) -> float:
        """From zero to full scale: 128 for 8 bits, and 1 for a driver that has floats."""
        full_scale = c_double()
        self._of_channel("getNativeStreamFormat", full_scale)
        return full_scale.value

    # Its stream.

    def set_up_stream(self) -> int:
        """Gives the most samples that the driver moves in one piece."""
        self._stream = self._library.set_up_stream(self._handle, self.direction)
        return max(1, int(self._call("getStreamMTU", self._stream)))

    def activate(self) -> None:
        if not self._is_active and (code := self._call("activateStream", self._stream, 0, 0, 0)):
            raise self.error_for(code)
        self._is_active = True

    def read(self, into: np.ndarray) -> Transfer:
        flags, time_ns, buffer = c_int(), c_longlong(), c_void_p(into.ctypes.data)
        result = self._call("readStream", self._stream, buffer, len(into), flags, time_ns, round(POLL_S * 1e6))
        return Transfer(result, time_ns.value if flags.value & HAS_TIME else None, bool(flags.value & END_ABRUPT))

    def write(self, samples: np.ndarray, ends_burst: bool) -> int:
        """Gives how many samples were taken, or one of the library's codes."""
        flags, buffer = c_int(END_BURST if ends_burst else 0), c_void_p(samples.ctypes.data)
        return int(self._call("writeStream", self._stream, buffer, len(samples), flags, 0, round(POLL_S * 1e6)))

    def next_event(self) -> tuple[int, bool]:
        """The code of a transmitter's oldest unread event, or TIMEOUT; and whether it is the end of a burst."""
        flags = c_int()
        code = self._call("readStreamStatus", self._stream, c_size_t(), flags, c_longlong(), 0)
        return code, code == 0 and bool(flags.value & END_BURST)

    def close(self) -> None:
        """Each step is tried, since a radio that has been unplugged fails at some of them."""
        with suppress(DriverError):
            if self._is_active:
                self._call("deactivateStream", self._stream, 0, 0)
        with suppress(DriverError):
            if self._stream:
                self._call("closeStream", self._stream)
        with suppress(DriverError):
            self._call("unmake")

    def error_for(self, code: int) -> DriverError:
        return self._library.error_for(code)

    def lost(self, reason: object) -> JobError:
        return JobError(f"{self.address} has stopped ({reason}); check its cable and power, and start again")

    def _list(self, name: str) -> list[Any]:
        count = c_size_t()
        items = self._of_channel(name, count)
        return list(items[: count.value]) if count.value else []

    def _of_channel(self, name: str, *arguments: Any) -> Any:
        return self._call(name, self.direction, 0, *arguments)

    def _call(self, name: str, *arguments: Any) -> Any:
        return self._library.call(name, self._handle, *arguments)
