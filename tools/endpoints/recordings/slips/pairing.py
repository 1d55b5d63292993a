"""Which Q belongs to which I. A slip by one whole value turns I[n] + jQ[n] into Q[n] + jI[n + 1].

Both readings look like noise with the same spectrum, so only the sync word can tell them apart. It is an up chirp and
then a down chirp, and the slip mirrors them. Times its own conjugate a few bins earlier, a chirp is a tone whose sign
is the chirp's direction, at any frequency offset.
"""

import math

import numpy as np

from modem.kernels.vectors import batch_kernel

_FAINTEST = 0.35  # a sync word matches by 0.9 at best; noise seldom passes this, and never on time
_CERTAIN = 0.7  # nothing else matches this well
_CLEAR_CHANGE = 0.25  # what the slip changes a match by, up to an offset of 0.4 of the sample rate
_GAIN_NOISE = 0.05  # how far paths and noise move the difference between the two pairings
_ENOUGH_EVIDENCE = 0.45  # two sync words at two samples a bin, where the wrong pairing matches 0.3 less


class PairingWatch:
    """Matches every sync word under both pairings, and notices when the other one is right.

    That is so when the chirps reverse their order, or the other pairing keeps matching better. A capture whose I and Q
    are merely swapped does neither.
    """

    def __init__(self, samples_per_bin: float, chirp_bins: int) -> None:
        chirp = chirp_bins * samples_per_bin
        # The lag, and the spacing of the matches, in samples. Over this many the tone turns by a quarter.
        self._step = max(1, round(samples_per_bin * math.sqrt(chirp_bins) / 2))
        self._chirp_steps = max(2, round(chirp / self._step))
        self._turns = self._step**2 / (chirp * samples_per_bin)
        self._skip = max(1, round(0.75 * samples_per_bin))  # about one sample a bin says all there is to say
        self._chirp = math.ceil(chirp)
        self.look_back = 6 * self._chirp + 8 * self._step
        self.next_sample = 0
        self.is_confirmed = True  # a sync word has been seen since the last restart
        self._order = 0.0  # 1 if the up chirp comes first, −1 if I and Q are swapped, 0 until that is known
        self._usual_match = self._evidence = 0.0
        self._last_seen = self._last_spacing = 0
        self.find(np.zeros(0, np.complex64))  # loads the kernels before the first samples are due

    def restart(self, sample: int) -> None:
        self.next_sample, self.is_confirmed, self._evidence = sample, False, 0.0

    def find(self, samples: np.ndarray) -> int | None:
        """The sample from which the other pairing holds, if any. `samples` start at `next_sample`."""
        first, width = self.next_sample, self._chirp_steps
        matches = self._match_sync_words(samples)
        strengths = np.abs(matches).max(axis=0)
        done = 0
        for start in np.flatnonzero(strengths[:-width] > _FAINTEST).tolist():
            if start >= done:
                peak, done = start + int(strengths[start : start + width].argmax()), start + width
                if self._favours_other(first + peak * self._step, *matches[:, peak].tolist()):
                    return first + peak * self._step - self._chirp
        self.next_sample += max(done, len(strengths) - width) * self._step
        return None

    def _match_sync_words(self, samples: np.ndarray) -> np.ndarray:
        """[pairing, k]: the match at sample k · step, which is the lesser of its two chirps'; negative if mirrored."""
        width = self._chirp_steps
        chirps = _match_chirps(_lag_products(samples.view(np.float32), self._step, self._skip), width - 1, self._turns)
        first, second = chirps[:, :-width], -chirps[:, width:]
        return np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), 0))

    def _favours_other(self, sample: int, match: float, other_match: float) -> bool:
        spacing, strength = sample - self._last_seen, max(abs(match), abs(other_match))
        is_on_time = abs(spacing - self._last_spacing) <= 2 * self._step
        self._last_seen, self._last_spacing = sample, spacing
        gain = abs(other_match) - abs(match)
        restores_order = self._order * other_match > max(_FAINTEST, 0 if is_on_time else 0.7 * self._usual_match)
        if restores_order and self._order * (other_match - match) > _CLEAR_CHANGE and gain > -2 * _GAIN_NOISE:
            return True
        if is_on_time or strength > _CERTAIN:
            self._evidence = max(0.0, self._evidence + gain - _GAIN_NOISE)
            if self._evidence > _ENOUGH_EVIDENCE:
                self._order = math.copysign(1, other_match)
                return True
            if gain < (-3 * _GAIN_NOISE if self._order else _GAIN_NOISE):
                self._order = math.copysign(1, match)
            self.is_confirmed = True
            self._usual_match += (strength - self._usual_match) / 4 if self._usual_match else strength
        return False


@batch_kernel
def _lag_products(rails: np.ndarray, step: int, skip: int) -> np.ndarray:
    """[4, k]: sums over every `skip`th sample of a step, of Re w, Im w, Im w under the other pairing, and |z|².

    Here w[n] = z[n + step] z*[n], `rails` is I, Q, I, Q …, and the other pairing is z[n] = Q[n] + jI[n + 1].
    A step with NaN or Inf counts as zero.
    """
    sums = np.zeros((4, max(0, (rails.size - 1) // (2 * step) - 1)), np.float32)
    one, two, lag = np.uint64(1), np.uint64(2), np.uint64(2 * step)  # unsigned spares numba's test for negative ones
    count = (step + skip - 1) // skip
    for k in range(sums.shape[1]):
        real = imag = other_imag = energy = np.float32(0)
        for n in range(count):
            early = np.uint64(2 * (k * step + n * skip))
            i0, q0, next0 = rails[early], rails[early + one], rails[early + two]
            i1, q1, next1 = rails[early + lag], rails[early + lag + one], rails[early + lag + two]
            real += i1 * i0 + q1 * q0
            imag += q1 * i0 - i1 * q0
            other_imag += next1 * q0 - q1 * next0
            energy += i0 * i0 + q0 * q0 + i1 * i1 + q1 * q1
        if energy + abs(other_imag) < 1e30:
            sums[0, k], sums[1, k], sums[2, k], sums[3, k] = real, imag, other_imag, energy / 2
    return sums


@batch_kernel
def _match_chirps(sums: np.ndarray, terms: int, turns: float) -> np.ndarray:
    """[pairing, k]: (|Σ w e*| − |Σ w e|) / Σ |z|² over `terms` steps from k, where the tone e gains `turns` a step."""
    count = max(0, sums.shape[1] - terms + 1)
    by_cos, by_sin = np.zeros((3, count), np.float32), np.zeros((3, count), np.float32)
    energy = np.full(count, 1e-37, np.float32)
    for term in range(terms):
        cos, sin = np.float32(math.cos(2 * math.pi * turns * term)), np.float32(math.sin(2 * math.pi * turns * term))
        for row in range(3):
            part, cosines, sines = sums[row, term:], by_cos[row], by_sin[row]
            for k in range(count):
                cosines[k] += cos * part[k]
                sines[k] += sin * part[k]
        part = sums[3, term:]
        for k in range(count):
            energy[k] += part[k]
    matches = np.empty((2, count), np.float32)
    for pairing in range(2):
        for k in range(count):
            scale = np.float32(1) / energy[k]
            a, b = by_cos[0, k] * scale, by_sin[0, k] * scale
            c, d = by_cos[1 + pairing, k] * scale, by_sin[1 + pairing, k] * scale
            matches[pairing, k] = np.sqrt((a + d) ** 2 + (c - b) ** 2) - np.sqrt((a - d) ** 2 + (c + b) ** 2)
    return matches
