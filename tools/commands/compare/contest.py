"""The searches of all cells, run side by side as rounds of sweep points."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from channels import Channel, Profile
from modem import Waveform
from tools.intervals import ErrorRate
from tools.sweep.files import Row
from tools.sweep.settings import Method, Point

from .candidates import candidates
from .search import Finding, Probe, search
from .threshold import Count

_NEGLIGIBLE_POWER = 10 ** (-25 / 10)  # of all the paths'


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
        """The first round, which has every candidate, saves time by ideal timing."""
        waveform = self.waveforms[probe.candidate]
        method = self.method.model_copy(update={"sync": "ideal"}) if probe.stage == "screen" else self.method
        point = Point(waveform, self.channel, method, probe.frames, preset=self.preset, draw=probe.draw)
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
    searches = {entry: search(len(entry.waveforms), effort) for entry in entries if entry.waveforms}
    wanted = {entry: next(searching) for entry, searching in searches.items()}
    while wanted:
        points = {entry: [entry.point(probe) for probe in probes] for entry, probes in wanted.items()}
        rows = measure([point for own in points.values() for point in own])
        for entry, own in points.items():
            for probe, point in zip(wanted.pop(entry), own, strict=True):
                yield {"stage": probe.stage, "draw": probe.draw} | rows[point]
            try:
                wanted[entry] = searches[entry].send([count_of(rows[point]) for point in own])
            except StopIteration as end:
                entry.finding = end.value


def count_of(row: Row) -> Count:
    """Its clustering is the factor by which bursts of errors have widened the row's interval, squared."""
    errors, independent = row["frames_failed"] + row["frames_lost"], ErrorRate()
    independent.add(1, frames=errors)
    independent.add(0, frames=row["frames"] - errors)
    widening = np.ptp(row["fer_interval"]) / np.ptp(independent.interval or ())
    return Count(row["ebn0_db"], row["frames"], errors, float(widening**2))
