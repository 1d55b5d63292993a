"""rx's copies of its input: `--record`, and `--annotate` with the found frames noted."""

from dataclasses import replace
from typing import TYPE_CHECKING

from tools.daemons.ends import Output
from tools.daemons.runtime import Daemon
from tools.daemons.settings import Receiving
from tools.endpoints.base import Block, band_around
from tools.endpoints.table import endpoint_at
from tools.fileplan import FilePlan

if TYPE_CHECKING:
    from .reception import Found, Tuned


def declare_copies(plan: FilePlan, receiving: Receiving, overwrite: bool) -> None:
    for flag, address in (("--record", receiving.record), ("--annotate", receiving.annotate)):
        if address:
            endpoint_at(address).declare_output(plan, flag, overwrite)


class Copies:
    def __init__(self, daemon: Daemon, receiving: Receiving) -> None:
        self._record = Output(daemon, endpoint_at(receiving.record)) if receiving.record else None
        self._annotated = Output(daemon, endpoint_at(receiving.annotate)) if receiving.annotate else None

    def open(self, record_format: str | None, overwrite: bool) -> None:
        if self._record:
            self._record.open(record_format, overwrite)
        if self._annotated:
            self._annotated.open(None, overwrite)

    def write(self, block: Block, tuned: "Tuned") -> None:
        if self._record or self._annotated:
            band_hz = band_around(tuned.freq_offset_hz, tuned.waveform)
            block = replace(block, info=replace(block.info, sample_rate_hz=tuned.rate_hz, band_hz=band_hz))
        if self._record:
            self._record.write(block)
        if self._annotated:
            self._annotated.write(replace(block, marks=()))

    def annotate(self, frames: list["Found"]) -> None:
        if self._annotated:
            for frame, start, length, _ in frames:
                comment = f"frame {frame.number}, CRC {'passed' if frame.ok else 'failed'}"
                self._annotated.annotate(start, round(length), comment)

    def end(self) -> None:
        if self._record:
            self._record.end()
