"""The searches of all cells, run side by side as rounds of sweep points."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from channels import Channel, Profile
from modem import Waveform
from tools.sweep.air import BATCH_FRAMES
from tools.sweep.files import Row
from tools.sweep.settings import Method, Point

from .candidates import BANDWIDTH_HZ, LONGEST_FRAME_BINS, candidates
from .search import Finding, Probe, search

_NEGLIGIBLE_POWER = 10 ** (-25 / 10)  # of all the paths'
_COHERENCE_CYCLES = 0.423  # Clarke's coherence time, times the largest Doppler


@dataclass(eq=False)
class Entry:
    """One scheme in one cell. It has no finding if none of its candidates can hold the channel."""

    preset: str
    channel: Channel
    method: Method
    waveforms: list[Waveform]
    finding: Finding | None = None

    @classmethod
    def of(cls, preset: str, channel: Channel, method: Method) -> "Entry":
        return cls(preset, channel, method, candidates(preset, significant_delay_s(channel), channel.max_doppler_hz))

    def point(self, probe: Probe) -> Point:
        waveform = self.waveforms[probe.candidate]
        point = Point(waveform, self.channel, self.method, probe.frames, preset=self.preset, draw=probe.draw)
        return point.at_ebn0(probe.ebn0_db)


def significant_delay_s(channel: Channel) -> float:
    """The shortest delay that leaves a negligible power to later paths."""
    profile = Profile.of(channel)
    later = [profile.powers[profile.delays_s > delay_s].sum() for delay_s in profile.delays_s]
    return float(f"{profile.delays_s[np.less(later, _NEGLIGIBLE_POWER)].min():.3g}")


def run_searches(
    entries: Sequence[Entry], effort: float, measure: Callable[[Sequence[Point]], Mapping[Point, Row]]
) -> Iterator[Row]:
    """Give each entry its finding. Yields the row of every point on the way."""
    searches = {e: search(len(e.waveforms), effort, _frames_a_fade(e.channel)) for e in entries if e.waveforms}
    wanted = {entry: next(searching) for entry, searching in searches.items()}
    while wanted:
        points = {entry: [entry.point(probe) for probe in probes] for entry, probes in wanted.items()}
        rows = measure([point for own in points.values() for point in own])
        for entry, own in points.items():
            for probe, point in zip(wanted.pop(entry), own, strict=True):
                yield {"stage": "measure" if probe.is_final else "choose", "draw": probe.draw} | rows[point]
            try:
                wanted[entry] = searches[entry].send([rows[p]["frames_failed"] + rows[p]["frames_lost"] for p in own])
            except StopIteration as end:
                entry.finding = end.value


def _frames_a_fade(channel: Channel) -> float:
    """How many frames in a row may fail together. Continuous fading starts afresh with each batch."""
    if channel.fading == "block":
        return 1.0
    coherence_s = _COHERENCE_CYCLES / channel.max_doppler_hz if channel.max_doppler_hz else math.inf
    return min(BATCH_FRAMES, max(1.0, coherence_s * BANDWIDTH_HZ / LONGEST_FRAME_BINS))
