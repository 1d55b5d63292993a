"""The measurements of zak bench."""

import os
from collections.abc import Callable
from pathlib import Path
from statistics import median

import modem
from tools import options
from tools.report import Reporter, remark

from .liquid_peer import time_liquid
from .programs import NATIVE, SHORT_RUN_FRAMES, Cost, run_twice, run_zak, time_gnuradio
from .recordings import FADING, STRONG, Recordings

# The last three grow this process, and a child reports no less peak memory than its parent had.
PARTS = (
    *("peers", "daemons", "sionna", "presets", "radios", "workers", "sweep", "link", "scaling", "memory", "first-run"),
    *("stages", "codes", "worst-snr"),
)

_ONE_PERCENT_EBN0_DB = {"presets": 11.8, "ldpc": 1.14, "conv": 3.8}  # where 1 % of frames fail
_ROUNDS = 3
_DOPPLERS_HZ = {"815 Hz": 815, "6 kHz": 6000}
_RTL_SDR = ("--sample-rate", 2.4e6, "--freq-offset", 300e3)
_HACKRF = ("--sample-rate", 8e6, "--freq-offset", 300e3)


class Parts:
    """One method for each part."""

    def __init__(self, frames: int, folder: Path, reporter: Reporter) -> None:
        self.reporter = reporter
        self.figures: dict[str, float] = {}
        self._frames, self._folder, self._recordings = frames, folder, Recordings(folder)
        self._waveform = modem.Waveform()
        self._frame_s = _frame_s(self._waveform)

    def _report(self, name: str, value: float, unit: str, peer: str = "") -> None:
        peer_value = self.figures.get(f"GNU Radio {peer}")
        ratio = value / peer_value if peer_value else None
        self.figures[name] = value
        text = f"{name:44}{value:10.4g} {unit}" + (f", {ratio:.3g}x GNU Radio" if ratio else "")
        self.reporter.event("figure", {"name": name, "value": value, "unit": unit, "peer_ratio": ratio}, text)

    def peers(self) -> None:
        found = time_gnuradio(min(self._frames, 4000))
        if not found:
            self.reporter.warn("GNU Radio is not installed, so there are no ratios; the dense MMSE is the baseline")
        units = {"ofdm_rx": (1e6, "Mbit/s"), "channel": (1e6, "MS/s"), "cc_decoder": (1e3, "kframes/s")}
        for name, rate in found.items():
            scale, unit = units[name]
            self._report(f"GNU Radio {name}", rate / scale, unit)
        found = time_liquid(self._frames)
        if not found:
            remark("liquid-dsp (libliquid-dev on Debian) is not installed, so its rows are left out")
        for code, rate in found.items():
            self._report(f"liquid-dsp {code}", rate / 1e6, "Mbit/s")

    def daemons(self) -> None:
        _, tx = run_twice(*self._recordings.sending(self._frames))
        self._report("tx", self._frames * self._frame_s / tx.cpu_s, "x real time")
        _, chan = run_twice(*self._recordings.passing(*STRONG))
        self._report("chan", self._frames * self._waveform.frame_samples / chan.cpu_s / 1e6, "MS/s", "channel")
        # A machine's speed drifts, so rx and its nearest peer take turns.
        rounds, bits = [], 8 * self._waveform.payload_bytes * self._frames
        for _ in range(_ROUNDS):
            costs = run_twice(*self._recordings.receiving(*NATIVE))
            rounds.append((*costs, time_liquid(self._frames) if "liquid-dsp Golay" in self.figures else {}))
        start_up, rx, peers = sorted(rounds, key=lambda each: each[1].cpu_s)[_ROUNDS // 2]
        self._report("rx", 1e-6 * bits / rx.cpu_s, "Mbit/s", "ofdm_rx")
        for code in sorted(peers):
            ratios = (bits / cost.cpu_s / rates[code] for _, cost, rates in rounds)
            self._report(f"rx over liquid-dsp {code}", median(ratios), "x")
        self._report("rx speed", self._frames * self._frame_s / rx.cpu_s, "x real time")
        self._report("rx warm start", start_up.wall_s, "s")
        self._report("rx memory", rx.megabytes, "MB")
        self._report("rx --workers 2", _gain_of_two_workers(self._recordings.time_file), "x one worker")

    def sionna(self) -> None:
        if not options.is_installed("sionna"):
            remark("Sionna is not installed, so its rows are left out")
            return
        self._recordings.record(min(self._frames, 3000))
        rx = self._run_rx("sionna")
        self._report("rx --codec sionna", rx.realtime_factor or 0, "x real time")
        self._report("rx --codec sionna memory", rx.megabytes, "MB")

    def _run_rx(self, codec: str) -> Cost:
        """For the daemon's own figure of its speed. TensorFlow's start-up varies by more than a run takes."""
        return run_zak(*self._recordings.receiving("--codec", codec)[1])

    def presets(self) -> None:
        frames = self._frames // 2
        for preset in ("efficient", "ofdm"):
            channel = ("--fading", "block", "--seed", 1, "--ebn0", _ONE_PERCENT_EBN0_DB["presets"])
            self._recordings.record(frames, ("--preset", preset), channel)
            rx, seconds = self._recordings.time_file(), frames * _frame_s(modem.Waveform(preset=preset))
            self._report(f"rx --preset {preset}", seconds / rx.cpu_s, "x real time")
            self._report(f"rx --preset {preset}, frame errors", 100 * (rx.frame_error_rate or 0), "%")

    def radios(self) -> None:
        for name, band, kind, frames in (
            ("cu8 pipe at 2.4 MS/s", _RTL_SDR, ("--format", "cu8"), self._frames // 2),
            ("ci8 pipe at 8 MS/s", _HACKRF, ("--format", "ci8"), self._frames // 4),
        ):
            self._recordings.record(frames, (*band, "--format", "ci16"), (*STRONG, "--out-format", kind[1]))
            rx = self._recordings.time_pipe(*band, *kind)
            self._report(f"rx on a {name}", frames * self._frame_s / rx.cpu_s, "x real time")

    def workers(self) -> None:
        """The default file is among the daemons' rows."""
        time_file, time_pipe = self._recordings.time_file, self._recordings.time_pipe
        for name, frames, waveform, time_rx, flags in (
            ("on a pipe", self._frames, (), time_pipe, ("--format", "cf32")),
            ("on a 2.4 MS/s file", self._frames, _RTL_SDR, time_file, _RTL_SDR),
            ("at 128x48", self._frames // 4, ("--grid", "128x48"), time_file, ()),
        ):
            self._recordings.record(frames, waveform)
            self._report(f"rx --workers 2 {name}", _gain_of_two_workers(time_rx, *flags), "x one worker")

    def sweep(self) -> None:
        cost = _frames_beyond_start(self._frames, "sweep", "--snr", 25, "--seed", 1, "--workers", 1)
        self._report("sweep", self._frames / cost.cpu_s, "frames/s")

    def link(self) -> None:
        wide, frames = modem.Waveform(grid="128x48"), self._frames // 2
        cost = _frames_beyond_start(frames, "link", *NATIVE, "--grid", wide.grid, "--snr", 25, "--no-throttle")
        speed = frames * _frame_s(wide) / cost.wall_s
        self._report("link at 128x48, unpaced", speed * wide.bandwidth_hz / 1e6, "MHz of bandwidth")

    def scaling(self) -> None:
        per_sample = []
        for grid in ("32x48", "128x128"):
            samples = modem.Waveform(grid=grid).frame_samples
            frames = max(4, self._frames * self._waveform.frame_samples // samples)
            self._recordings.record(frames, ("--grid", grid))
            per_sample.append(self._recordings.time_file().cpu_s / (frames * samples))
        self._report("rx time a sample, 128x128 over 32x48", per_sample[1] / per_sample[0], "x")

    def memory(self) -> None:
        grid = ("--grid", "256x256")
        run_zak(*self._recordings.sending(0, *grid)[0])
        for name, dopplers_hz in (
            ("815 Hz", [815]),
            ("3 kHz", [3000]),
            ("Doppler varying to 3 kHz", [100, 400, 815, 1200, 1600, 2000, 2500, 3000]),
        ):
            joined = self._recordings.join([(*STRONG, "--max-doppler", hz) for hz in dopplers_hz])
            if name == "815 Hz":
                run_zak("rx", *NATIVE, *grid, "--in", joined)  # the compiler's memory is not to be counted
            self._report(f"rx memory at 256x256, {name}", run_zak("rx", *NATIVE, *grid, "--in", joined).megabytes, "MB")

    def first_run(self) -> None:
        recordings, total_s = self._recordings, 0.0
        for argv, _ in (recordings.sending(0), recordings.passing(*STRONG), recordings.receiving(*NATIVE)):
            seconds = run_zak(*argv, kernel_cache=self._folder / "kernels").cpu_s
            self._report(f"first run: {argv[0]}", seconds, "CPU s")
            total_s += seconds
        self._report("first run", total_s, "CPU s")

    def stages(self) -> None:
        from .stages import time_dense_mmse, time_stages

        seconds = dict(time_stages(self._waveform, min(self._frames, 2000)))
        for name, each in seconds.items():
            self._report(f"stage: {name}", 1e6 * each, "µs a frame")
        self._report("baseline: dense MMSE", 1e3 * time_dense_mmse(self._waveform), "ms a frame")
        self._report("native Viterbi", 1e-3 / seconds["viterbi"], "kframes/s", "cc_decoder")
        self._report("search in noise", self._frame_s / seconds["search in noise"], "x real time")

    def codes(self) -> None:
        from .stages import time_decoder

        for family, name, info_bits in (("conv", "Viterbi", self._waveform.info_bits), ("ldpc", "LDPC", 1536)):
            rate, failed = time_decoder(family, info_bits, _ONE_PERCENT_EBN0_DB[family], self._frames)
            self._report(f"{name} on AWGN", rate / 1e6, "Mbit/s")
            self._report(f"{name} on AWGN, frame errors", 100 * failed, "%")
        self._report("LDPC over Viterbi", self.figures["LDPC on AWGN"] / self.figures["Viterbi on AWGN"], "x")

    def worst_snr(self) -> None:
        """A short scan in this process finds the SNR, and the daemon gives its own speed there.

        A short run at that SNR is no measure of start-up: its frames all fail, so it also looks for the cause.
        """
        from .stages import slowest_snr_db

        frames = max(16, self._frames // 4)
        for doppler, hz in _DOPPLERS_HZ.items():
            snr_db = slowest_snr_db(hz, max(16, frames // 10))
            self._recordings.record(frames, channel=(*FADING, "--snr", snr_db, "--max-doppler", hz))
            self._report(f"slowest SNR at {doppler}", snr_db, "dB")
            speed = self._run_rx("native").realtime_factor or 0
            self._report(f"rx at its slowest SNR, {doppler}", speed, "x real time")
            if options.is_installed("sionna"):
                speed = self._run_rx("sionna").realtime_factor or 0
                self._report(f"rx --codec sionna at that SNR, {doppler}", speed, "x real time")


def _gain_of_two_workers(time_rx: Callable[..., Cost], *flags: object) -> float:
    """The median of several pairs of runs, since wall time varies more than CPU time does."""
    os.sync()  # or the kernel would write out the new recording on the second core
    return median(time_rx(*flags).wall_s / time_rx(*flags, "--workers", 2).wall_s for _ in range(_ROUNDS))


def _frame_s(waveform: modem.Waveform) -> float:
    return waveform.frame_samples / waveform.sample_rate_hz


def _frames_beyond_start(frames: int, *argv: object) -> Cost:
    return run_twice([*argv, "--frames", SHORT_RUN_FRAMES], [*argv, "--frames", frames + SHORT_RUN_FRAMES])[1]
