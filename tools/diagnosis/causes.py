"""From the measurements of a stretch to the reason why its frames fail."""

import math
from collections import Counter
from collections.abc import Sequence
from enum import StrEnum
from fractions import Fraction
from typing import NamedTuple

from modem import ReceivedFrame
from modem.codes.rates import RATES, UNCODED
from modem.settings import BITS_PER_SYMBOL, SAMPLES_PER_BIN, Waveform, body_sizes
from tools.guard import guard_s, remedy

from .framings import framing_of, waveform_flags
from .identify import Stretch
from .interference import Disturbance, measure_disturbance
from .scattering import narrowest_span, power_outside

# Over Shannon's SNR for the same bits a cell, where half the frames pass on AWGN: measured, to within 2 dB.
_CODED_GAP_DB, _UNCODED_GAP_DB = 3.5, 6.5
_FADING_MARGIN_DB = 6.0  # Veh-A needs about this much more for 1 % frame errors
_SPREAD_MARGIN_DB = 4.0  # a path that the estimator cannot follow also spoils the estimate of the others
_DELAY_SLACK_BINS = 1.5  # the estimator looks this far past k_max
_LEAST_DOPPLER = 0.15  # of the sync word's resolution: a narrower spread cannot be measured
_FALSE_PATHS = 0.25  # of the noise: what a fit to few frames may take for paths
_MINOR_PATHS = 0.1  # of the power: a chirp can pass this much of a spread in delay off as Doppler, or the reverse
_HEADROOM = 1.1  # on an advised delay or Doppler


class Cause(StrEnum):
    """Those in `_ABSENCES` say what came in place of a signal that could be received."""

    TUNING = "tuning"
    FLAGS = "flags"
    SNR = "snr"
    DOPPLER = "doppler"
    DELAY = "delay"
    INTERFERER = "interferer"
    UNCLEAR = "unclear"
    UNDECODED = "undecoded"
    FOREIGN = "foreign"
    NOISE = "noise"
    SILENCE = "silence"
    SHORT = "short"


_ABSENCES = Cause.SHORT, Cause.SILENCE, Cause.NOISE, Cause.FOREIGN, Cause.UNDECODED  # each says more than the last


class Finding(NamedTuple):
    cause: Cause
    text: str  # one line, with the remedy
    snr_is_good: bool = False  # the noise alone would let frames pass
    waveform: Waveform | None = None  # the sender's, if it differs and has decoded a frame

    @property
    def is_final(self) -> bool:
        """If not, later samples may well tell more."""
        return self.cause not in _ABSENCES

    @property
    def weight(self) -> int:
        """How much it says: nothing if the samples were too few, and most with advice that has decoded a frame."""
        return (
            len(_ABSENCES) + (self.cause in (Cause.TUNING, Cause.FLAGS))
            if self.is_final
            else _ABSENCES.index(self.cause)
        )


def needed_snr_db(waveform: Waveform) -> float:
    """About where frames begin to pass on a still channel."""
    coded = waveform.code_rate != UNCODED
    bits = BITS_PER_SYMBOL[waveform.modulation]
    rate = float(Fraction(waveform.code_rate)) if coded else 1.0
    shannon = 2 ** (bits * rate) - 1 if bits > 1 else (2 ** (2 * rate) - 1) / 2  # BPSK is one axis of QPSK
    share = waveform.data_cells / waveform.cells / _expansion(waveform)
    return _decibels(shannon * share) + (_CODED_GAP_DB if coded else _UNCODED_GAP_DB)


def explain_stretch(
    stretch: Stretch | None, waveform: Waveform, freq_offset_hz: float, frames: Sequence[ReceivedFrame] = ()
) -> Finding | None:
    """Why a stretch gave only the failed `frames`. None if nothing of this modem's shows in it."""
    if stretch and stretch.framings:
        return _flags(stretch) or _Impairments(stretch, frames, freq_offset_hz).finding()
    if stretch and stretch.words.period:
        return Finding(
            Cause.UNCLEAR,
            f"this modem's sync words come every {stretch.words.period / SAMPLES_PER_BIN:.0f} bins, which no --pulse "
            f"or --max-delay gives at --grid {waveform.grid}; check --grid and --doppler-shape against the sender's",
            snr_is_good=True,
        )
    return _from_frames(waveform, frames) if frames else None


def _flags(stretch: Stretch) -> Finding | None:
    given = stretch.waveform
    if stretch.guesses[:1] == [given] or (found := stretch.identify()) is None:
        return None
    if stretch.decoded(found) <= (stretch.decoded(given) if found.frame_samples == given.frame_samples else 0):
        return None
    text = f"the sender's waveform differs; frames decode with {' '.join(waveform_flags(given, found))}"
    return Finding(Cause.FLAGS, text, True, found)


def _from_frames(waveform: Waveform, frames: Sequence[ReceivedFrame]) -> Finding:
    """The sync words are too faint to measure, so only the receiver's own SNR is known."""
    sent = _with_mode(waveform, frames)
    snr_db = _decibels(sum(frame.signal_power for frame in frames) / sum(frame.noise_power for frame in frames))
    if snr_db < needed_snr_db(sent):
        return _too_little_snr(snr_db, sent)
    text = f"the cause is unclear: the receiver reads an SNR of {snr_db:.1f} dB, and {_need(sent)}"
    return Finding(Cause.UNCLEAR, text, snr_db > needed_snr_db(sent) + _FADING_MARGIN_DB)


class _Impairments:
    """Noise, an interferer, and the paths past what the estimator follows, each as a power that spoils the data."""

    def __init__(self, stretch: Stretch, frames: Sequence[ReceivedFrame], freq_offset_hz: float) -> None:
        self._stretch, self._channel, self._freq_offset_hz = stretch, stretch.channel, freq_offset_hz
        given = stretch.waveform
        self._fits = any(framing_of(each) == framing_of(given) for each in stretch.framings)
        if self._fits and not (frames or stretch.frames):
            stretch.decoded(given)  # for the modulation in the headers
        self._sent = _with_mode(given if self._fits else stretch.framings[0], [*frames, *stretch.frames])
        self._disturbance = measure_disturbance(stretch)
        self._snr_db = self._ratio_db(self._disturbance.noise)

    def finding(self) -> Finding:
        channel, sent = self._channel, self._sent
        doppler_width = 2 * max(sent.max_doppler_hz / sent.bandwidth_hz, _LEAST_DOPPLER / (2 * sent.chirp_bins))
        harm, false_paths = 10 ** (_SPREAD_MARGIN_DB / 10), _FALSE_PATHS * channel.noise
        late = power_outside(channel.delays, channel.powers, sent.max_delay_bins + _DELAY_SLACK_BINS)
        fast = power_outside(channel.dopplers, channel.powers, doppler_width)
        powers = {
            Cause.SNR: self._disturbance.noise,
            Cause.INTERFERER: self._disturbance.interference,
            Cause.DELAY: harm * max(0.0, late - false_paths),
            Cause.DOPPLER: harm * max(0.0, fast - false_paths),
        }
        enough_db = needed_snr_db(sent) + _FADING_MARGIN_DB
        cause = max(powers, key=powers.__getitem__)
        if cause != Cause.SNR and self._ratio_db(self._disturbance.pulsed) < needed_snr_db(sent):
            cause = Cause.INTERFERER  # pulses that hit a sync word also pass for paths
        if self._ratio_db(sum(powers.values())) > enough_db:
            cause, text = Cause.UNCLEAR, self._unclear()
        elif cause == Cause.SNR:
            text = _too_little_snr(self._snr_db, sent).text
        else:
            text = self._interferer(self._disturbance) if cause == Cause.INTERFERER else self._spread(cause)
            if self._snr_db < needed_snr_db(sent):
                text += f"; the SNR of {self._snr_db:.1f} dB is too low as well"
        guesses, given = self._stretch.guesses, self._stretch.waveform
        if not self._fits:
            text += "; the frames' length also points to another --pulse or --max-delay, though none decoded"
        elif guesses and guesses[0].pilot != given.pilot and self._snr_db > 0:
            text += "; the frames also seem to have another --pilot, though none decoded"
        return Finding(cause, text, cause != Cause.SNR and self._snr_db > needed_snr_db(sent))

    def _ratio_db(self, power: float) -> float:
        """The signal over `power`, as the paper counts an SNR."""
        return _decibels(self._channel.signal / (power * _expansion(self._sent) + 1e-36))

    def _spreads(self, cause: Cause) -> tuple[float, float]:
        """The span in delay (s) and half that in Doppler (Hz): of the main paths, or of all for the cause."""
        channel, bandwidth_hz = self._channel, self._sent.bandwidth_hz
        share = min(0.02, 10 ** (-(needed_snr_db(self._sent) + _FADING_MARGIN_DB + _SPREAD_MARGIN_DB) / 10))
        first, last = narrowest_span(channel.delays, channel.powers, share if cause == Cause.DELAY else _MINOR_PATHS)
        low, high = narrowest_span(channel.dopplers, channel.powers, share if cause == Cause.DOPPLER else _MINOR_PATHS)
        return (last - first) / bandwidth_hz, (high - low) / 2 * bandwidth_hz

    def _spread(self, cause: Cause) -> str:
        sent, (delay_s, doppler_hz) = self._sent, self._spreads(cause)
        if cause == Cause.DELAY:
            problem = f"echoes come about {delay_s * 1e6:.3g} µs late, past the guard of {guard_s(sent) * 1e6:.3g} µs"
        else:
            problem = (
                f"the Doppler spread is about ±{float(f'{doppler_hz:.2g}'):.0f} Hz, past the "
                f"±{sent.max_doppler_hz:.0f} Hz that these settings hold"
            )
        is_late = delay_s > guard_s(sent) + _DELAY_SLACK_BINS / sent.bandwidth_hz
        held_s = float(f"{_HEADROOM * delay_s:.2g}") if is_late or cause == Cause.DELAY else 0.0
        return f"{problem}; {remedy(sent, held_s, _HEADROOM * doppler_hz)}"

    def _interferer(self, found: Disturbance) -> str:
        over_db = -self._ratio_db(found.interference)
        level = f"{round(over_db):+d} dB against the signal"
        if found.wide > max(found.narrow, found.pulsed):
            return (
                f"a wide-band interferer, {level}, lifts the noise in the band over that beside it (or a filter hides "
                "the noise there, and the SNR is that low); move to a clear frequency, or raise the signal"
            )
        if found.pulsed > found.narrow:
            return f"a pulsed interferer is in the band, on average {level}; remove it, or move to a clear frequency"
        frequency_hz = self._freq_offset_hz + found.narrow_frequency * self._sent.bandwidth_hz
        return (
            f"an interferer that cannot be removed is in the band, strongest near {frequency_hz / 1e3:+.0f} kHz and "
            f"{level}; move to a clear frequency"
        )

    def _unclear(self) -> str:
        if self._fits and self._stretch.decoded(self._stretch.waveform):
            return "some of these frames decode with --receiver turbo when taken by themselves; use that receiver"
        delay_s, doppler_hz = self._spreads(Cause.UNCLEAR)
        return (
            f"the cause is unclear: the SNR is {self._snr_db:.1f} dB where {_need(self._sent)}, and paths spread over "
            f"{delay_s * 1e6:.2g} µs and ±{doppler_hz:.0f} Hz; check the waveform flags, and the radio for clipping "
            "or lost samples"
        )


def _too_little_snr(snr_db: float, sent: Waveform) -> Finding:
    is_sturdiest = (sent.modulation, sent.code_rate) == ("bpsk", RATES[0])
    advice = "raise the signal" + ("" if is_sturdiest else ", or send with a lower --modulation or --code-rate")
    return Finding(Cause.SNR, f"too little SNR: it is {snr_db:.1f} dB, and {_need(sent)}; {advice}", False)


def _need(sent: Waveform) -> str:
    code = "uncoded" if sent.code_rate == UNCODED else f"at rate {sent.code_rate}"
    needed_db = round(needed_snr_db(sent))
    return f"{sent.modulation} {code} needs about {needed_db} dB, or {needed_db + _FADING_MARGIN_DB:.0f} dB with fading"


def _with_mode(waveform: Waveform, frames: Sequence[ReceivedFrame]) -> Waveform:
    """The waveform with the modulation, code and rate that most headers state."""
    modes = Counter((frame.modulation, frame.code, frame.code_rate) for frame in frames)
    for (modulation, code, code_rate), _ in modes.most_common(1):
        return waveform.model_copy(update={"modulation": modulation, "code": code, "code_rate": code_rate})
    return waveform


def _expansion(waveform: Waveform) -> float:
    body = body_sizes(waveform)
    return body.bandwidth_expansion * body.time_expansion


def _decibels(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-10))
