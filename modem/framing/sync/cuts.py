"""Where sync has found frames. Their bodies are filtered later, by whichever worker decodes them."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..header import Header
from .sighting import Aim


class Cut(NamedTuple):
    header: Header
    start_sample: int
    samples: np.ndarray  # all that the body's filter reads; frames that were cut together share them
    body_start: float  # in those
    noise_variance: float
    aim: Aim
    confirmed: bool  # it carries this header; otherwise the header is only what the frames before predict
    in_step: bool  # it lies where the cut before it predicts, so no samples are missing between the two


class Stretch(NamedTuple):
    """The arguments of `RaySource.sample_frames`."""

    samples: np.ndarray
    starts: list[float]
    step: float
    carriers: list[float]
    swapped: bool


def stretches_of(cuts: list[Cut]) -> list[Stretch]:
    stretches = []
    for _, group in groupby(cuts, lambda cut: id(cut.samples)):
        together = list(group)
        starts, carriers = [cut.body_start for cut in together], [cut.aim.carrier for cut in together]
        first = together[0]
        stretches.append(Stretch(first.samples, starts, first.aim.step, carriers, first.aim.swapped))
    return stretches
