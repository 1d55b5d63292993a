"""A user's program, written against release 0.1.0. It uses all that was exported, and prints its figures as JSON.

Do not adapt it to a change in the package: it stands for the programs that we cannot edit.
"""

import json

import numpy as np

import channels
import modem
from modem import theory

SMALL = modem.Waveform(grid="24x16", modulation="qpsk")
TWO_PATHS = modem.Paths(gains=np.array([0.8, 0.5j]), delays_s=np.array([0, 1.1e-6]), dopplers_hz=np.array([625, -410]))


def sampled(values):
    """A few numbers that stand for an array."""
    values = np.asarray(values)
    picked = values.ravel()[:: max(1, values.size // 5)]
    # Distances from a point outside them, since a value near zero has no relative accuracy.
    corner = 2 * np.abs(values).max()
    return [list(values.shape), np.linalg.norm(values), *(np.abs(picked - corner * z).tolist() for z in (1, 1j))]


def sizes(w):
    return {
        "pulse": [w.pulse, w.delay_shape, w.doppler_shape, w.delay_pulse.shape, w.doppler_pulse.shape],
        "mode": [w.modulation, w.code_rate, w.coded_bits, w.info_bits, w.payload_bytes, w.payload_bits_per_second],
        "grid": [w.grid, w.doppler_period_hz, w.delay_bins, w.doppler_bins, w.cells, w.data_cells],
        "pilot": [w.pilot, w.pdr_db, w.pilot_to_data_ratio, w.pilot_before, w.pilot_after, list(w.pilot_rows)],
        "guard": [w.max_delay_s, w.max_delay_bins, w.guard_before, w.guard_after, list(w.guard_rows)],
        "rates": [w.data_power, w.bandwidth_hz, w.noise_bandwidth_hz, w.sample_rate_hz],
        "time": [w.gap_bins, w.chirp_bins, w.body_bins, w.frame_samples, w.lead_samples, w.centre_sample],
    }


def settings():
    unusual = modem.Waveform(
        pulse="rrc", delay_shape=0.2, doppler_shape=0.3, modulation="16qam", code_rate="3/4", grid=(40, 20),
        doppler_period_hz=30e3, pilot="embedded", pdr_db=3, max_delay_s=3e-6, pilot_before=2, pilot_after=2,
        guard_before=1, guard_after=4,
    )  # fmt: skip
    assert modem.Waveform(**unusual.model_dump()) == unusual and len({unusual, unusual.model_copy()}) == 1
    unusual.require_streamable()
    others = [
        modem.Waveform(pulse="sinc", modulation="bpsk", code_rate="none", pilot="exclusive"),
        modem.Waveform(pulse="gaussian", modulation="64qam", code_rate="2/3", pilot="superimposed"),
    ]
    return {
        "waveforms": [sizes(waveform) for waveform in (modem.Waveform(), unusual, *others)],
        "codecs": [modem.Coding().codec, modem.Coding(codec="native").codec],
        "receivers": [modem.Reception().receiver, modem.Reception(receiver="perfect").receiver],
        "limits": [modem.FRAME_NUMBERS, channels.MAX_PATHS],
    }


class Sech(modem.Pulse):
    name = "sech"
    default_shapes = (2.5, 2.5)
    shape_limits = (1.5, 3.0)

    def prototype(self, x):
        return np.sqrt(self.shape / 2) / np.cosh(np.minimum(self.shape * np.abs(x), 700))

    def spectrum(self, f):
        return np.pi / np.sqrt(2 * self.shape) / np.cosh(np.pi**2 * f / self.shape)


def pulses():
    waveform, x = modem.Waveform(pulse="sech", grid="24x16", modulation="qpsk"), np.linspace(-2, 2, 7)
    tx, rx = modem.Transmitter(waveform), modem.Receiver(waveform)
    frames = rx.process(np.concatenate([tx.send_pattern(3), tx.flush()])) + rx.flush()
    shapes = [
        [
            p.name,
            p.expansion,
            p.span,
            p.reach_bins,
            *map(sampled, (p.prototype(x=x), p.spectrum(f=x), p.truncated(x=x))),
        ]
        for p in (Sech(shape=2.0), SMALL.delay_pulse)
    ]
    return {"ok": [frame.ok for frame in frames], "shapes": shapes, "omega": SMALL.delay_pulse.omega}


def described(c):
    paths = [c.model, c.fading, c.snr_db, c.max_doppler_hz, c.delay_spread_s, c.cfo_hz, c.clock_ppm, c.seed]
    radio = [c.dc_offset_db, c.iq_gain_db, c.iq_phase_deg, c.phase_noise_hz, c.clip_db, c.adc_bits]
    return [*paths, *radio, c.drop_rate_hz, c.drop_samples]


def emulation():
    channel = channels.Channel(
        model="tdl-d", fading="jakes", snr_db=15, max_doppler_hz=300, delay_spread_s=3e-7, cfo_hz=900, clock_ppm=40,
        seed=7, dc_offset_db=-25, iq_gain_db=0.5, iq_phase_deg=2, phase_noise_hz=3, clip_db=12, adc_bits=24,
        drop_rate_hz=500, drop_samples=30,
    )  # fmt: skip
    own = channels.Profile.from_table(
        delays_s=[0, 2e-6], powers_db=[0, -3], dopplers_hz=[100, None], phases_deg=[30, None]
    )
    own = channels.Profile(
        delays_s=own.delays_s, powers=own.powers, dopplers_hz=own.dopplers_hz, phases_deg=own.phases_deg
    )
    tone = np.exp(0.4j * np.arange(6000))
    figures = {"channels": [described(channels.Channel()), described(channel)]}
    emulators = {
        "measuring": channels.Emulator(channel, 1e6, None, 5e5),
        "own paths": channels.Emulator(
            channel=channels.Channel(seed=3), sample_rate_hz=1e6, signal_power=1, noise_bandwidth_hz=1e6, profile=own,
            noise_stream=1,
        ),
    }  # fmt: skip
    for label, air in emulators.items():
        first = air.process(samples=tone, marks=[0, 3000])
        paths = air.paths_at(sample_index=4000)
        air.update(channel=air.channel.model_copy(update={"snr_db": 9}))
        figures[label] = {
            "samples": sampled(np.concatenate([first, air.process(list(tone)), air.flush()])),
            "paths": [sampled(column) for column in paths],
            "state": [air.seed, air.signal_power, air.noise_variance, air.measured_snr_db, air.dropped_samples],
            "limits": [air.max_delay_s, air.max_doppler_hz, air.notice],
        }
    models = "awgn ped-a ped-b veh-a veh-b epa eva etu tdl-a tdl-b tdl-c tdl-d tdl-e"
    for model in models.split():
        profile = channels.Profile.of(channel=channels.Channel(model=model, fading="static"))
        figures[model] = [profile.max_delay_s, profile.largest_doppler_hz(max_doppler_hz=50), profile.powers[0]]
    return figures


def link():
    tx = modem.Transmitter(waveform=SMALL, codec="native", first_frame=modem.FRAME_NUMBERS - 2)
    sent = [tx.send_pattern(count=3, last=False), tx.send(payloads=[b"Zak", b"", bytearray(b"OTFS")], last=True)]
    sent = np.concatenate([*sent, tx.flush()])
    channel = channels.Channel(model="awgn", snr_db=30, cfo_hz=2000, seed=1)
    air = channels.Emulator(channel, SMALL.sample_rate_hz, SMALL.data_power, SMALL.noise_bandwidth_hz)
    heard = np.concatenate([air.process(sent), air.flush()])
    figures = {"sent": sampled(sent), "next": tx.next_frame}
    for receiver in ("turbo", "wiener", "paths", "readoff"):
        rx = modem.Receiver(waveform=SMALL, receiver=receiver, codec="native", workers=2)
        frames = rx.process(samples=heard[: 4 * SMALL.frame_samples])
        state = [rx.locked, rx.swapped_iq]
        frames += rx.process(heard[4 * SMALL.frame_samples :]) + rx.flush()
        figures[receiver] = [state, *map(reported, frames)]
    return figures


def reported(frame):
    """Estimates are rounded, because a later receiver may make them better."""
    copy = modem.ReceivedFrame(
        number=frame.number, ok=frame.ok, start_sample=frame.start_sample, is_pattern=frame.is_pattern,
        last=frame.last, payload=frame.payload, offset=frame.offset, modulation=frame.modulation,
        code_rate=frame.code_rate, bits=frame.bits, bit_errors=frame.bit_errors, raw_bits=frame.raw_bits,
        raw_bit_errors=frame.raw_bit_errors, signal_power=frame.signal_power, noise_power=frame.noise_power,
        cfo_hz=frame.cfo_hz, clock_ppm=frame.clock_ppm, passes=frame.passes, paths=frame.paths, symbols=frame.symbols,
        response=frame.response,
    )  # fmt: skip
    delays_s, dopplers_hz, gains = copy.response()
    assert gains.shape == (len(delays_s), len(dopplers_hz))
    assert 500 < copy.signal_power / copy.noise_power < 2000
    assert abs(copy.cfo_hz - 2000) < 500 and abs(copy.clock_ppm) < 200
    header = [copy.number, copy.is_pattern, copy.last, copy.modulation, copy.code_rate]
    counts = [copy.bits, copy.bit_errors, copy.raw_bits, copy.raw_bit_errors, copy.passes]
    place = round((copy.start_sample - SMALL.lead_samples) / SMALL.frame_samples, 2)
    strongest = copy.paths and round(float(np.abs(copy.paths.gains).max()))
    payload = None if copy.is_pattern else copy.payload.decode()
    return " ".join(
        map(str, [*header, copy.ok, payload, copy.offset, *counts, abs(place), strongest, copy.symbols.shape])
    )


def trials():
    figures, flat = {}, modem.Paths(np.ones(1), np.zeros(1), np.zeros(1))
    for receiver in ("readoff", "perfect"):
        waveform = modem.Waveform(grid="12x14", modulation="bpsk", code_rate="none", pilot="exclusive")
        trial = modem.Trial(waveform=waveform, receiver=receiver, codec="native", readoff_rows=4)
        sent, pilots = trial.send(first_frame=5, count=2), trial.send_pilots(count=2)
        scores = trial.receive(samples=sent, first_frame=5, noise_variance=1e-4, paths=[flat] * 2, pilot_samples=pilots)
        ok, bits, bit_errors, raw_bits, raw_bit_errors, nmse = scores[1]
        score = modem.FrameScore(
            ok=ok, bits=bits, bit_errors=bit_errors, raw_bits=raw_bits, raw_bit_errors=raw_bit_errors, nmse=nmse
        )
        assert score == scores[1] and (score.nmse is None) == (receiver == "perfect") and (score.nmse or 0) < 0.01
        figures[receiver] = [sampled(sent), sampled(pilots), *score[:5]]
    return figures


def closed_forms():
    waveform = modem.Waveform(grid="12x14", pilot="exclusive")
    x = np.sign(np.sin(np.arange(168.0) ** 2 + 1)).reshape(12, 14)
    burst = modem.Modulator(waveform=waveform).burst(cells=x)
    matrix = modem.theory.channel_matrix(waveform=waveform, paths=TWO_PATHS, replicas=1)
    covariance = theory.noise_covariance(waveform=waveform)
    arrays = [
        burst,
        modem.Demodulator(waveform=waveform).grid(samples=burst),
        theory.effective_channel(waveform=waveform, paths=TWO_PATHS, k=np.arange(3)[:, None], l=[-0.5, 0, 1]),
        matrix,
        covariance,
        theory.mmse_detect(channel=matrix, covariance=0.01 * covariance, received=matrix @ x.ravel()),
    ]
    return [sampled(array) for array in arrays]


if __name__ == "__main__":
    parts = settings, pulses, emulation, link, trials, closed_forms
    print(json.dumps({part.__name__: part() for part in parts}, default=np.generic.item))
