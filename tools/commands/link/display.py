"""The link's figures as a table that redraws itself in a terminal."""

from collections.abc import Mapping
from typing import Any, TextIO

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from tools.daemons.wording import datagrams_text, frames_text, radio_faults, rate_text, tone_text
from tools.report import one_line

_RATES = {"raw_ber": "raw BER", "coded_ber": "coded BER", "fer": "frame errors"}


class Display:
    def __init__(self, title: str, file: TextIO) -> None:
        self._title = Text(one_line(title), style="bold")
        self._live = Live(console=Console(file=file), auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
        self._live.start()

    def say(self, line: str) -> None:
        self._live.console.print(Text(one_line(line), style="yellow"))

    def show(self, figures: Mapping[str, Any]) -> None:
        table = Table.grid(padding=(0, 2))
        table.add_column(style="dim")
        for label, value in _rows(figures):
            table.add_row(f"  {label}", value)
        self._live.update(Group(self._title, table), refresh=True)

    def close(self) -> None:
        self._live.stop()


def _rows(figures: Mapping[str, Any]) -> list[tuple[str, Text]]:
    if figures["event"] == "summary":
        state = Text("finished")
    elif figures.get("locked"):
        state = Text("locked", style="green")
    else:
        state = Text("searching for frames" if figures.get("samples") else "starting", style="yellow")
    rows = [("state", state)]
    if figures.get("fer") is None:
        return rows + _input_rows(figures)
    rows.append(("frames", Text(frames_text(figures))))
    for key, label in _RATES.items():
        if figures[key] is not None:
            interval = "  95 %: {:.1e} to {:.1e}".format(*figures[f"{key}_interval"]) if figures[key] else "  no errors"
            rows.append((label, Text.assemble((f"{rate_text(figures, key):9}", "bold"), (interval, "dim"))))
    rows += _traffic_rows(figures)
    snr_db = figures["snr_db" if figures["event"] == "summary" else "recent_snr_db"]
    rows.append(("SNR", Text("unknown" if snr_db is None else f"{snr_db:.1f} dB")))
    rows.append(("carrier", Text("unknown" if figures["cfo_hz"] is None else f"{figures['cfo_hz']:+.0f} Hz")))
    rows += _input_rows(figures)
    rows += [("tone", Text(tone_text(**tone), style="yellow")) for tone in figures["tones"]]
    factors = {name: figures[name].get("realtime_factor") for name in ("tx", "chan", "rx")}
    rows.append(("real time", Text("  ".join(f"{name} {factor:.1f}x" for name, factor in factors.items() if factor))))
    return rows


def _traffic_rows(figures: Mapping[str, Any]) -> list[tuple[str, Text]]:
    rows = []
    goodput = figures["goodput_bits_per_second" if figures["event"] == "summary" else "recent_goodput_bits_per_second"]
    if goodput is not None:
        rows.append(("goodput", Text(f"{goodput / 1e3:.1f} kbit/s")))
    if figures["frames_repaired"] or figures["tx"].get("repair_frames"):
        rows.append(("repaired", Text(f"{figures['frames_repaired']} frames")))
    if datagrams := datagrams_text(figures):
        dropped = figures["tx"].get("datagrams_dropped")
        rows.append(("datagrams", Text.assemble(datagrams, (f"  tx dropped {dropped}" if dropped else "", "yellow"))))
    elif "payload_bytes" in figures:
        rows.append(("payload", Text(f"{figures['payload_bytes']} bytes, {figures['missing_bytes']} missing")))
    return rows


def _input_rows(figures: Mapping[str, Any]) -> list[tuple[str, Text]]:
    level_db = figures.get("input_level_db")
    rows = [] if level_db is None else [("input level", Text(f"{level_db:.1f} dBFS"))]
    faults = radio_faults(figures) + radio_faults(figures["tx"])
    return rows + ([("radio", Text(", ".join(faults), style="yellow"))] if faults else [])
