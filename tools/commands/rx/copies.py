"""rx's copies of its input: `--record`, and `--annotate` with the found frames noted."""

from dataclasses import replace
from typing import TYPE_CHECKING

from tools.daemons.ends import Output
from tools.daemons.runtime import Daemon
from tools.daemons.settings import Receiving, RxWiring
from tools.endpoints.base import Block, band_around
from tools.endpoints.table import endpoint_at

if TYPE_CHECKING:
    from .reception import Found, Tuned


class Copies:
    def __init__(self, daemon: Daemon, wiring: RxWiring, receiving: Receiving) -> None:
        def output(path: str | None, format: str | None) -> Output | None:
            return Output(daemon, endpoint_at(path), format, wiring.overwrite, [wiring.in_]) if path else None

        self._daemon = daemon
        # Unless the input is a socket, --format describes the input.
        self._record = output(receiving.record, wiring.format if endpoint_at(wiring.in_).is_socket else None)
        self._annotated = output(receiving.annotate, None)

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
            with self._daemon.files:
                for frame, start, length, _ in frames:
                    comment = f"frame {frame.number}, CRC {'passed' if frame.ok else 'failed'}"
                    self._annotated.annotate(start, round(length), comment)

    def end(self) -> None:
        if self._record:
            self._record.end()
