"""Which Q belongs to which I. A slip by one whole value turns I[n] + jQ[n] into Q[n] + jI[n + 1].

Both readings look like noise with the same spectrum, so only the sync word can tell them apart. It is an up chirp and
then a down chirp, and the slip mirrors them. Times its own conjugate a few bins earlier, a chirp is a tone whose sign
is the chirp's direction, at any frequency offset.
"""

import math
from operator import sub
from statistics import median

import numpy as np

from modem.kernels.vectors import (
    LANES,
    batch_kernel,
    fill8,
    greater_bits,
    load8,
    magnitude,
    maximum,
    minimum,
    store,
    sum_pairs,
    zip_high,
    zip_low,
)

_FAINTEST = 0.35  # a sync word matches by 0.9 at best; noise seldom passes this, and never on time
_CLEAR = 0.5  # noise and data do not reach this
_FEWEST_BEATS = 8
_CERTAIN = 0.7  # nothing else matches this well
_CLEAR_CHANGE = 0.25  # what the slip changes a match by, up to an offset of 0.4 of the sample rate
_GAIN_NOISE = 0.05  # how far paths and noise move the difference between the two pairings
_ENOUGH_EVIDENCE = 0.45  # two sync words at two samples a bin, where the wrong pairing matches 0.3 less
_RUN = 4  # consecutive samples in a vector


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
        turns = self._step**2 / (chirp * samples_per_bin) * np.arange(self._chirp_steps - 1)
        self._tone = np.exp(2j * np.pi * turns).astype(np.complex64).view(np.float32)
        self._skip = max(_RUN, round(0.75 * samples_per_bin))  # about one run a bin says all there is to say
        self._chirp = math.ceil(chirp)
        self.look_back = 6 * self._chirp + 8 * self._step
        self.next_sample = 0
        self.is_confirmed = True  # a sync word has been seen since the last restart
        self._order = 0.0  # 1 if the up chirp comes first, −1 if I and Q are swapped, 0 until that is known
        self._usual_match = self._evidence = 0.0
        self._last_seen = self._last_spacing = 0
        self._beat = 0.0  # steps from one word to the next, if the latest samples held many
        self._match_sync_words(np.zeros(self.look_back, np.complex64))  # loads the kernels before samples are due

    def restart(self, sample: int) -> None:
        self.next_sample, self.is_confirmed, self._evidence, self._beat = sample, False, 0.0, 0.0

    def find(self, samples: np.ndarray) -> int | None:
        """The sample from which the other pairing holds, if any. `samples` start at `next_sample`."""
        first, skipped = self.next_sample, 0
        words = self._words_on_the_beat(samples)
        if words:
            skipped = int(words[-1][0]) + self._chirp_steps
        later, steps = self._match_sync_words(samples[skipped * self._step :])
        words += ([skipped + step, *matches] for step, *matches in later)
        self._learn_beat([word[0] for word in words])
        for step, match, other_match in words:
            if self._favours_other(sample := first + int(step) * self._step, match, other_match):
                return sample - self._chirp
        self.next_sample += (skipped + steps) * self._step
        return None

    def _words_on_the_beat(self, samples: np.ndarray) -> list[list[float]]:
        """As `_match_sync_words`, but only where words are due, and up to the last clear one.

        Samples that slip move the later words off the beat, so all that follow this one are searched.
        """
        width, steps = self._chirp_steps, len(samples) // self._step
        if not 8 * width < self._beat < steps / _FEWEST_BEATS:
            return []
        due = np.arange((self._last_seen - self.next_sample) / self._step % self._beat, steps - 4 * width, self._beat)
        looked_at = (np.maximum(due, width).astype(int)[:, None] + np.arange(-width, 4 * width)).ravel()
        words, _ = self._match_sync_words(samples[: steps * self._step].reshape(steps, -1).take(looked_at, 0).ravel())
        while words and max(abs(words[-1][1]), abs(words[-1][2])) < _CLEAR:
            words.pop()
        return [[looked_at[int(step)], *matches] for step, *matches in words]

    def _learn_beat(self, steps: list[float]) -> None:
        self._beat = 0.0
        if len(steps) >= _FEWEST_BEATS:
            span, usual = steps[-1] - steps[0], median(map(sub, steps[1:], steps))
            self._beat = span / round(span / usual)

    def _match_sync_words(self, samples: np.ndarray) -> tuple[list[list[float]], int]:
        """The step and both matches of each sync word, and how many steps have been searched."""
        steps, width = (len(samples) - _RUN) // self._step - 1, self._chirp_steps
        starts = steps - (2 * width - 2)  # the steps that a whole word follows
        if starts <= width:
            return [], 0
        sums, powers = np.zeros((2, 4, steps + LANES), np.float32)
        _lag_products(samples.view(np.float32), self._step, self._skip, sums)
        _match_chirps(sums, self._tone, powers)
        words = np.empty((starts // width, 3))
        count, searched = _pick_words(np.sqrt(powers, out=powers), starts, width, words)
        return words[:count].tolist(), searched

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
def _lag_products(rails: np.ndarray, step: int, skip: int, sums: np.ndarray) -> None:
    """sums[4, k]: Re w, Im w, Im w under the other pairing, and 2|z|², over a run at every `skip`th sample of step k.

    Here w[n] = z[n + step] z*[n], `rails` is I, Q, I, Q …, and the other pairing is z[n] = Q[n] + jI[n + 1].
    A step with NaN or Inf is left as it was.
    """
    lag = 2 * step
    for k in range(sums.shape[1] - LANES):
        real = crossed = energy = fill8(0)
        at = k * lag
        while at < (k + 1) * lag:
            early, late = load8(rails, at), load8(rails, at + lag)
            real = real + early * late
            crossed = crossed + (early * load8(rails, at + lag + 1) - late * load8(rails, at + 1))
            energy = energy + (early * early + late * late)
            at += 2 * skip
        real_sum, energy_sum = sum_pairs(zip_low(real, energy) + zip_high(real, energy))
        imag, other_imag = sum_pairs(crossed)
        if energy_sum + abs(other_imag) < np.float32(1e30):
            sums[0, k], sums[1, k], sums[2, k], sums[3, k] = real_sum, imag, other_imag, energy_sum


@batch_kernel
def _match_chirps(sums: np.ndarray, tone: np.ndarray, powers: np.ndarray) -> None:
    """powers[2 · pairing + mirrored, k] = (|Σ w e*| / Σ |z|²)² over the steps from k, with the tone e or its mirror."""
    row = sums.shape[1]
    for first in range(0, row - len(tone) // 2 + 1 - LANES, LANES):
        a = b = c = d = other_c = other_d = fill8(0)
        energy = fill8(1e-37)
        for term in range(len(tone) // 2):
            cos, sin, at = fill8(tone[2 * term]), fill8(tone[2 * term + 1]), first + term
            real, imag, other_imag = load8(sums, at), load8(sums, row + at), load8(sums, 2 * row + at)
            a, b, c, d = a + cos * real, b + sin * real, c + cos * imag, d + sin * imag
            other_c, other_d = other_c + cos * other_imag, other_d + sin * other_imag
            energy = energy + load8(sums, 3 * row + at)
        scale = fill8(2) / energy
        for pairing in range(2):
            i, q, mirror_i, mirror_q = (a + d) * scale, (c - b) * scale, (a - d) * scale, (c + b) * scale
            store(powers, 2 * pairing * row + first, i * i + q * q)
            store(powers, (2 * pairing + 1) * row + first, mirror_i * mirror_i + mirror_q * mirror_q)
            c, d = other_c, other_d


@batch_kernel
def _pick_words(sizes: np.ndarray, count: int, width: int, words: np.ndarray) -> tuple[int, int]:
    """Fills `words` with each sync word's step and matches. Returns their number, and how many steps were searched.

    `sizes` are the roots of the powers above. A chirp matches by the tone's size less its mirror's, and a word by the
    lesser of its two chirps; negative if it is mirrored. The first `count` steps get their matches, in rows 0 and 2.
    """
    row, zero = sizes.shape[1], fill8(0)
    for start in range(0, 3 * row, 2 * row):
        for at in range(start, start + count, LANES):
            first = load8(sizes, at) - load8(sizes, at + row)
            second = load8(sizes, at + row + width) - load8(sizes, at + width)
            store(sizes, at, maximum(minimum(first, second), minimum(maximum(first, second), zero)))
    found, step = 0, 0
    while step < count - width:
        strengths = maximum(magnitude(load8(sizes, step)), magnitude(load8(sizes, 2 * row + step)))
        strong = greater_bits(strengths, fill8(_FAINTEST))
        if not strong:
            step = min(step + LANES, count - width)
        elif not strong & 1:
            step += 1
        else:
            best = 0.0
            for k in range(step, step + width):
                strength = max(abs(sizes[0, k]), abs(sizes[2, k]))
                if strength > best:
                    best = strength
                    words[found, 0], words[found, 1], words[found, 2] = k, sizes[0, k], sizes[2, k]
            found, step = found + 1, step + width
    return found, step
