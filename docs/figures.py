"""Redraws the manual's own pictures: `python docs/figures.py`. The sweeps that it reads are in docs/receivers.md."""

import csv
from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import channels
import modem

DOCS = Path(__file__).parent


def draw_frame() -> None:
    waveform = modem.Waveform()
    figure, (pulses, sent, stream, received) = plt.subplots(1, 4, figsize=(14, 3.4), layout="constrained")
    x = np.linspace(0, 8, 800)
    for name in ("sinc", "gaussian", "gs"):
        pulses.plot(x, 20 * np.log10(np.abs(modem.Waveform(pulse=name).delay_pulse.prototype(x)) + 1e-9), label=name)
    pulses.set(ylim=(-60, 3), title="Pulses", xlabel="bins", ylabel="dB")
    pulses.legend(loc="upper right", ncols=3, fontsize="small")

    transmitter = modem.Transmitter(waveform)
    samples = np.concatenate([transmitter.send_pattern(1), transmitter.flush()])
    stream.plot(1e3 * np.arange(samples.size) / waveform.sample_rate_hz, np.abs(samples), linewidth=0.4)
    stream.set(title="Sent samples", xlabel="ms", ylabel="magnitude")

    channel = channels.Channel(snr_db=30, seed=3)
    air = channels.Emulator(channel, waveform.sample_rate_hz, waveform.data_power, waveform.noise_bandwidth_hz)
    faded = np.concatenate([air.process(samples, [waveform.lead_samples]), air.flush()])
    for axes, signal, title in ((sent, samples, "Cells with no channel"), (received, faded, "Cells after Veh-A")):
        level = 20 * np.log10(np.abs(modem.Demodulator(waveform).grid(signal)))
        image = axes.imshow(level - level.max(), vmin=-55, origin="lower", aspect="auto")
        axes.set(title=title, xlabel="Doppler bin", ylabel="delay bin")
    figure.colorbar(image, label="dB")
    figure.savefig(DOCS / "images" / "frame.png", dpi=90)


def draw_receivers() -> None:
    curves = defaultdict(list)
    for path in sorted((DOCS / "data").glob("receivers-*.csv")):
        with path.open(encoding="utf-8-sig") as file:
            for row in csv.DictReader(file):
                if float(row["fer"]):
                    curves[row["pilot"], row["receiver"]].append((float(row["snr_db"]), float(row["fer"])))
    figure, panels = plt.subplots(1, 2, figsize=(11, 4.2), sharey=True, layout="constrained")
    for (pilot, receiver), points in curves.items():
        snr_db, fer = np.array(sorted(points)).T
        offset_db = modem.Waveform(pilot=pilot).ebn0_over_snr_db
        for axes, shift in zip(panels, (0, offset_db), strict=True):
            axes.semilogy(snr_db + shift, fer, "o--" if receiver == "perfect" else "o-", label=f"{receiver}, {pilot}")
        crossing = np.interp(2, -np.log10(fer), snr_db)
        print(f"{receiver}, {pilot}: 1 % at {crossing:.1f} dB SNR, {crossing + offset_db:.1f} dB a bit")
    panels[0].set(xlabel="data SNR, dB", ylabel="frame error rate", ylim=(5e-4, 0.5))
    panels[1].set(xlabel="all transmitted energy for each payload bit over N0, dB")
    panels[1].legend()
    for axes in panels:
        axes.grid(which="both", alpha=0.25)
    figure.savefig(DOCS / "images" / "receivers.png", dpi=100)


if __name__ == "__main__":
    draw_frame()
    draw_receivers()
