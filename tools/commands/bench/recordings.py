"""The recordings that the benchmarks receive, made by tx and chan themselves."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from .programs import NATIVE, SHORT_RUN_FRAMES, Cost, run_twice, run_zak

FADING = ("--fading", "jakes", "--seed", 1)
STRONG = (*FADING, "--snr", 25)


class Recordings:
    """A short and a long recording of what was sent, and of what was received. Each replaces the one before."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def sending(self, frames: int, *flags: object) -> list[list[object]]:
        """The short and the long command line of tx."""
        return [
            ["tx", *NATIVE, *flags, "--frames", SHORT_RUN_FRAMES + extra, "--out", path, "--overwrite"]
            for extra, path in zip((0, frames), self._paths("sent"), strict=True)
        ]

    def passing(self, *flags: object) -> list[list[object]]:
        """The same of chan."""
        return [
            ["chan", *flags, "--in", source, "--out", target, "--overwrite"]
            for source, target in zip(self._paths("sent"), self._paths("received"), strict=True)
        ]

    def receiving(self, *flags: object) -> list[list[object]]:
        """The same of rx."""
        return [["rx", *flags, "--in", path] for path in self._paths("received")]

    def record(self, frames: int, waveform: Sequence[object] = (), channel: Sequence[object] = STRONG) -> None:
        for argv in (*self.sending(frames, *waveform), *self.passing(*channel)):
            run_zak(*argv)

    def time_file(self, *flags: object) -> Cost:
        """Of rx with the native codec, beyond its start-up."""
        return run_twice(*self.receiving(*NATIVE, *flags))[1]

    def time_pipe(self, *flags: object) -> Cost:
        """The same with the bare samples on a pipe."""
        argv = ("rx", *NATIVE, *flags, "--in", "-")
        return run_twice(argv, argv, piped=[path.with_suffix(".sigmf-data") for path in self._paths("received")])[1]

    def join(self, channels: Sequence[Sequence[object]]) -> Path:
        """A file of bare samples: the short recording through each channel in turn."""
        joined = self._folder / "joined.cf32"
        with joined.open("wb") as target:
            for flags in channels:
                run_zak(*self.passing(*flags)[0])
                with self._paths("received")[0].with_suffix(".sigmf-data").open("rb") as source:
                    shutil.copyfileobj(source, target)
        return joined

    def _paths(self, name: str) -> list[Path]:
        return [self._folder / f"{name}-{size}.sigmf-meta" for size in ("short", "long")]
