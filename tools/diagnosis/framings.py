"""The waveforms that sync words of a given length and spacing could belong to."""

from functools import lru_cache

from modem.presets import PRESETS
from modem.pulses import PULSES
from modem.schemes.table import SCHEMES
from modem.settings import MAX_DELAY_BINS, Waveform
from tools.guard import changed, flags_between, max_delay_for

from .sync_words import SyncWords

_USUAL_CLOCK, _WORST_CLOCK = 150e-6, 500e-6
_START_SCATTER = 12.0  # samples: fading moves the strongest path


def has_zak_pilot(waveform: Waveform) -> bool:
    """Whether its scheme lays pilot and guard on the delay-Doppler grid, where they can be measured."""
    return "pilot" in SCHEMES[waveform.scheme].own_settings


def waveform_flags(given: Waveform, wanted: Waveform) -> list[str]:
    """The command-line words that turn one into the other: a preset, if no flag stands against it."""
    if given == Waveform() != wanted:
        for name in PRESETS:
            if wanted == Waveform(preset=name):
                return ["--preset", name]
    return flags_between(given, wanted)


def stock_waveforms() -> list[Waveform]:
    """What a sender gets with one flag."""
    return [*(Waveform(preset=name) for name in PRESETS), *(Waveform(scheme=name) for name in SCHEMES)]


@lru_cache(maxsize=16)
def framings_with(chirp_bins: int, waveform: Waveform) -> tuple[Waveform, ...]:
    """The waveform with every pulse and max delay that gives this chirp length, and with no guard as yet.

    Then come the stock waveforms of the same bandwidth that are framed otherwise.
    """
    framings = []
    no_guard = {"pilot": "superimposed"} if has_zak_pilot(waveform) else {}
    for pulse in dict.fromkeys([waveform.pulse, *PULSES]):
        shapes = {"delay_shape": waveform.delay_shape, "doppler_shape": waveform.doppler_shape}
        for shape in ([shapes] if pulse == waveform.pulse and any(shapes.values()) else []) + [dict.fromkeys(shapes)]:
            for bins in range(MAX_DELAY_BINS + 1) if chirp_bins == 48 else [chirp_bins // 8]:
                delay_s = max_delay_for(waveform, bins)
                framings.append(changed(waveform, pulse=pulse, max_delay_s=delay_s, **no_guard, **shape))
    known = {framing_of(each) for each in framings if each}
    stock = (each for each in stock_waveforms() if each.bandwidth_hz == waveform.bandwidth_hz)
    framings += dict.fromkeys(each for each in stock if framing_of(each) not in known)
    return tuple(each for each in framings if each and each.chirp_bins == chirp_bins)


def framing_of(waveform: Waveform) -> tuple[str, str, int, int]:
    """What places the parts of a frame in time."""
    return waveform.scheme, waveform.pulse, waveform.max_delay_bins, waveform.frame_samples


def framings_for(words: SyncWords, waveform: Waveform) -> list[Waveform]:
    """Those that give the words' length and spacing, the nearest first."""
    framings = framings_with(words.chirp_bins, waveform)
    if (period := words.period) is None:
        return sorted(framings, key=lambda framing: abs(framing.max_delay_bins - waveform.max_delay_bins))
    errors = {framing: abs(framing.frame_samples - period) for framing in framings}
    clock_error = min(_WORST_CLOCK * period, min(errors.values(), default=0) + _USUAL_CLOCK * period)
    tolerance = 1 + _START_SCATTER / words.starts.size + clock_error
    return sorted((framing for framing in framings if errors[framing] < tolerance), key=errors.__getitem__)
