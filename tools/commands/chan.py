"""`chan`: IQ samples in, and out again through a channel."""

import argparse
import math
import secrets
import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import channels
from channels.settings import Channel
from modem.settings import Waveform

from ..daemons.ends import Indexer, Input, Lull, Output, radio_request
from ..daemons.job import Job
from ..daemons.runtime import Daemon
from ..daemons.settings import ChanWiring, Emulation, Sampling
from ..daemons.wording import warn_of_idle_flags
from ..endpoints.base import Block, StreamInfo
from ..endpoints.soapy.settings import Radio
from ..endpoints.table import endpoint_at
from ..energy import Energy, refuse_two_noise_levels, snr_db_for
from ..errors import UsageError
from ..fileplan import FilePlan
from ..guard import guard_warning
from ..options import add_group, add_settings, build, given, load
from ..report import Reporter
from ..telemetry import LIVE_SETTINGS, Message, is_shown

_CHANGEABLE = (*LIVE_SETTINGS, *Energy.model_fields)
_SHOWN_FRAMES_KEPT = 16
_HELD_SAMPLES = 4096  # more than the emulator's power window and look-ahead together


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_group(parser, "chan", ChanWiring, Sampling, Emulation)
    add_group(parser, "radio (for soapy:…)", Radio)
    add_group(parser, "channel", Channel, Energy)
    add_settings(parser, Waveform, title="waveform (for input that does not state it)")


def run(args: argparse.Namespace) -> int:
    wiring = load(args, ChanWiring)
    refuse_two_noise_levels(vars(args))
    reporter = Reporter("chan", args.json, stdout_taken=wiring.out == "-")
    daemon = Daemon(reporter, args.config, wiring.telemetry, wiring.control)
    daemon.run(_Relay(daemon, args))


def _ebn0_over_snr_db(waveform: Waveform, data_power: float | None, noise_bandwidth_hz: float) -> float | None:
    """None without a payload. Where no data power is known, the SNR is of the measured power: all that is sent."""
    if waveform.ebn0_over_snr_db is None:
        return None
    if data_power is None:
        return 10 * math.log10(noise_bandwidth_hz / waveform.payload_bits_per_second)
    return waveform.ebn0_over_snr_db + 10 * math.log10(noise_bandwidth_hz / waveform.noise_bandwidth_hz)


def _at_ebn0(channel: Channel, ebn0_db: float | None, waveform: Waveform | None, over_snr_db: float | None) -> Channel:
    """The channel with the SNR that gives this Eb/N0, if one is asked for."""
    if ebn0_db is None:
        return channel
    if waveform is None:
        raise UsageError("--ebn0 needs the waveform, and the input states none; give it, such as --preset paper")
    return build(Channel, channel.model_dump() | {"snr_db": snr_db_for(ebn0_db, over_snr_db)})


class _Passage:
    """One run's way through the emulator. The output keeps the input's indices, gaps included."""

    def __init__(
        self, emulator: "channels.Emulator", first: Block, info: StreamInfo, over_snr_db: float | None
    ) -> None:
        self.waveform, self.ebn0_over_snr_db = info.waveform, over_snr_db
        self.emulator, self.input_info, self.end = emulator, first.info, first.index
        self.shown: deque[dict[str, Any]] = deque(maxlen=_SHOWN_FRAMES_KEPT)
        self._blocks = Indexer(info, first.index)
        self._taken = self._given = 0  # the emulator's own sample counts
        self._drift = 0.0  # how far the output's indices run ahead of the input's
        self._gaps: deque[tuple[int, int]] = deque()  # where in the emulator's output, and how long

    def process(self, block: Block, watched: bool) -> list[Block]:
        emulator = self.emulator
        if block.index > self.end:
            self._gaps.append((self._taken + round(self._drift) - emulator.dropped_samples, block.index - self.end))
        shift, ahead = self._taken - block.index, round(self._drift) - emulator.dropped_samples
        samples = emulator.process(block.samples, [mark + shift for mark in block.marks])
        self._blocks.marks += [mark + ahead for mark in block.marks]
        if watched:
            self._show(block, shift, ahead)
        self._taken, self.end = self._taken + len(block.samples), block.end
        self._drift += len(block.samples) * emulator.channel.clock_ppm * 1e-6
        return list(self._cut(samples))

    def drain(self) -> list[Block]:
        return list(self._cut(self.emulator.drain()))

    def flush(self) -> list[Block]:
        return list(self._cut(self.emulator.flush()))

    def _cut(self, samples: np.ndarray) -> Iterator[Block]:
        while self._gaps and (count := max(0, self._gaps[0][0] - self._given)) < len(samples):
            yield self._blocks.block(samples[:count])
            self._blocks.index += self._gaps.popleft()[1]
            self._given, samples = self._given + count, samples[count:]
        self._given += len(samples)
        yield self._blocks.block(samples)

    def _show(self, block: Block, shift: int, ahead: int) -> None:
        waveform, rate_hz = self._blocks.info.waveform, self._blocks.info.sample_rate_hz
        if waveform is None:
            return
        stretch = rate_hz / waveform.sample_rate_hz
        length = round(stretch * waveform.frame_samples)
        for mark in block.marks[-64:]:
            if is_shown(mark + ahead, mark + ahead + length, rate_hz):
                centre = mark + shift + round(stretch * waveform.centre_sample)
                gains, delays_s, dopplers_hz = self.emulator.paths_at(centre)
                paths = {
                    "delays_s": delays_s,
                    "dopplers_hz": dopplers_hz,
                    "gains_db": 20 * np.log10(abs(gains) + 1e-10),
                }
                self.shown.append({"sample_index": mark + ahead + length // 2, **paths})


class _Relay(Job):
    def __init__(self, daemon: Daemon, args: argparse.Namespace) -> None:
        self._daemon, self._args, self._warn = daemon, args, daemon.reporter.warn
        self._wiring, self._emulation = load(args, ChanWiring), load(args, Emulation)
        self._in, self._out = endpoint_at(self._wiring.in_), endpoint_at(self._wiring.out)
        self._rate_hz = load(args, Sampling).sample_rate_hz
        self._flagged_waveform = load(args, Waveform)
        channel = load(args, Channel)
        self._channel = (
            channel if channel.seed is not None else channel.model_copy(update={"seed": secrets.randbits(32)})
        )
        self._ebn0_db = load(args, Energy).ebn0_db  # while it is set, each run's waveform decides the SNR
        self._profile: channels.Profile | None = None
        self._input = Input(daemon, self._in)
        self._input.held_samples = _HELD_SAMPLES
        is_from_file = not (self._in.is_socket or self._wiring.in_ == "-")
        self._output = Output(daemon, self._out, paced=is_from_file and not self._out.has_back_pressure)
        self._passage: _Passage | None = None
        self._changing = threading.Lock()
        self._samples = self._unusable = 0

    def declare_files(self, plan: FilePlan) -> None:
        self._in.declare_input(plan, "--in")
        plan.reads("--paths", self._emulation.paths)
        self._out.declare_output(plan, "--out", self._wiring.overwrite)

    def open(self) -> None:
        wiring, source, out = self._wiring, self._in, self._out
        # --format is for the end that cannot describe itself: the input first, and standard output as well.
        in_format = None if source.states_its_format else wiring.format
        is_for_output = (source.states_its_format or wiring.out == "-") and not (wiring.out_format or out.fixed_format)
        radio = radio_request(self._daemon, self._args, source, out, can_shift=False)
        self._input.open(in_format, self._rate_hz, self._flagged_waveform, radio)
        if self._input.tuning:
            self._rate_hz = self._input.tuning.sample_rate_hz
        if self._input.info:
            radio = radio._replace(sample_rate_hz=self._rate_hz or self._input.info.sample_rate_hz)
        self._output.open(wiring.format if is_for_output else wiring.out_format, wiring.overwrite, radio)
        warn_of_idle_flags(
            self._daemon.reporter,
            format=wiring.format and not (in_format or is_for_output) and "both ends have a format without it",
            out_format=wiring.out_format and out.fixed_format,
            overwrite=wiring.overwrite and out.is_live and "--out is not a file",
        )

    def load(self) -> None:
        if self._emulation.paths:
            from ..pathfile import read_paths

            self._profile = read_paths(self._emulation.paths)
        rate_hz = self._rate_hz or (self._input.info or self._flagged_waveform).sample_rate_hz
        try:  # a rehearsal checks the settings and compiles the kernels
            rehearsal = channels.Emulator(self._channel, rate_hz, 1.0, rate_hz, self._profile)
        except ValueError as error:
            raise UsageError(str(error)) from None
        rehearsal.process(np.ones(4096, np.complex64), [0])

    def work(self) -> None:
        if self._wiring.hold:
            self._output.wait_for_reader()
        for news in self._input:
            blocks = []
            with self._changing, self._daemon.working():
                if isinstance(news, Block):
                    blocks = self._process(news)
                elif news is Lull.PAUSED and self._passage and self._out.is_live:  # a file must not depend on timing
                    blocks = self._passage.drain()
            self._pass_on(blocks)
        if self._passage:
            self._pass_on(self._passage.flush())
        self._output.end()

    def _process(self, block: Block) -> list[Block]:
        blocks, passage = [], self._passage
        if passage is None or block.info != passage.input_info or block.index < passage.end:
            try:
                self._passage = self._start(block)
            except (ValueError, UsageError) as error:
                if not self._in.is_socket:
                    raise UsageError(str(error)) from None
                self._unusable += 1
                self._warn(f"skipping input from {self._wiring.in_}: {error}")
                return []
            blocks = passage.flush() if passage else []
        assert self._passage
        blocks += self._passage.process(block, self._daemon.watched)
        if (notice := self._passage.emulator.notice) and block.info.data_power is None:
            self._warn(notice)
        return blocks

    def _start(self, block: Block) -> _Passage:
        info = block.info
        rate_hz = self._rate_hz or info.sample_rate_hz
        waveform = load(self._args, Waveform, info.waveform) if info.waveform or given(self._args, Waveform) else None
        power = self._emulation.signal_power or info.data_power
        bandwidth_hz = self._emulation.noise_bandwidth_hz or (waveform.noise_bandwidth_hz if waveform else rate_hz / 2)
        over_snr_db = _ebn0_over_snr_db(waveform, power, bandwidth_hz) if waveform else None
        self._channel = _at_ebn0(self._channel, self._ebn0_db, waveform, over_snr_db)
        emulator = channels.Emulator(self._channel, rate_hz, power, bandwidth_hz, self._profile)
        if power is None and self._channel.snr_db < math.inf:
            self._warn(
                "the input states no signal power, so the SNR is its measured power (--signal-power) "
                f"over the noise in {bandwidth_hz:.10g} Hz (--noise-bandwidth)"
            )
        peak = None
        if power and info.peak:  # room for a strong fade and the noise's peaks
            peak = 2.5 * info.peak + 4 * math.sqrt(emulator.noise_variance)
        self._check_guard(waveform, emulator)
        passed_on = replace(info, sample_rate_hz=rate_hz, waveform=waveform, data_power=power, peak=peak)
        return _Passage(emulator, block, passed_on, over_snr_db)

    def _check_guard(self, waveform: Waveform | None, emulator: "channels.Emulator") -> None:
        first_s = float(self._profile.delays_s.min()) if self._profile else 0.0  # where rx locks
        if waveform and (warning := guard_warning(waveform, emulator.max_delay_s - first_s, emulator.max_doppler_hz)):
            self._warn(warning)

    def _pass_on(self, blocks: list[Block]) -> None:
        for block in blocks:
            if not self._out.has_back_pressure:
                self._output.pace()
            self._output.write(block)
            self._samples += len(block.samples)
            self._daemon.signal_s += len(block.samples) / block.info.sample_rate_hz

    def obey(self, request: Message) -> None:
        settings = request.get("settings")
        if request.get("command") != "set" or not isinstance(settings, dict) or not set(settings) <= set(_CHANGEABLE):
            raise ValueError(f"chan takes the command set, with settings among {', '.join(_CHANGEABLE)}")
        refuse_two_noise_levels(settings)
        with self._changing:
            kept_db = None if "snr_db" in settings else self._ebn0_db
            wanted = self._channel.model_dump() | {"ebn0_db": kept_db} | settings
            ebn0_db = build(Energy, {"ebn0_db": wanted.pop("ebn0_db")}).ebn0_db
            channel = build(Channel, wanted)
            if passage := self._passage:
                channel = _at_ebn0(channel, ebn0_db, passage.waveform, passage.ebn0_over_snr_db)
                passage.emulator.update(channel)
                self._check_guard(passage.waveform, passage.emulator)
            if channel.model != self._channel.model:
                self._profile = None
            self._channel, self._ebn0_db = channel, ebn0_db

    def figures(self) -> dict[str, Any]:
        emulator = self._passage.emulator if self._passage else None
        snr_db = emulator.measured_snr_db if emulator else None
        over_snr_db = self._passage.ebn0_over_snr_db if self._passage else None
        return {
            "samples": self._samples,
            "seed": self._channel.seed,
            "snr_db": snr_db,
            "ebn0_db": None if snr_db is None or over_snr_db is None else snr_db + over_snr_db,
            "model": self._emulation.paths if self._profile else self._channel.model,
            "signal_power": (emulator and emulator.signal_power) or None,
            "dropped_samples": emulator.dropped_samples if emulator else 0,
            "bad_messages": self._unusable + self._input.bad_messages,
            **self._input.figures(),
            **self._output.figures(),
        }

    def describe(self, figures: dict[str, Any]) -> str:
        snr = "" if figures["snr_db"] is None else f", SNR {figures['snr_db']:.2f} dB"
        ebn0 = "" if figures["ebn0_db"] is None else f", Eb/N0 {figures['ebn0_db']:.2f} dB"
        return f"{figures['samples']} samples through {figures['model']}{snr}{ebn0}, seed {figures['seed']}"

    def view(self) -> dict[str, Any]:
        passage = self._passage
        return {
            "input": self._wiring.in_,
            "run": passage and passage.input_info.run,
            "channel": self._channel.model_dump(),
            "true_paths": list(passage.shown) if passage else [],
        }
