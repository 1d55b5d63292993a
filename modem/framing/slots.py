"""Where preamble and body lie in a frame."""

import numpy as np

from ..settings import SAMPLES_PER_BIN, Waveform


def frame_bins(waveform: Waveform, bodies: np.ndarray, preambles: np.ndarray | None = None) -> np.ndarray:
    """The bins of consecutive frames, from their (frames, bins) bodies and preambles. Without preambles, silence."""
    bins = np.zeros((len(bodies), waveform.frame_samples // SAMPLES_PER_BIN), np.complex64)
    bins[:, -bodies.shape[1] :] = bodies
    if preambles is not None:
        bins[:, waveform.gap_bins :][:, : preambles.shape[1]] = preambles
    return bins.ravel()


def body_start(waveform: Waveform) -> int:
    """The sample at which the body of a stream's first frame begins."""
    return waveform.lead_samples + waveform.frame_samples - SAMPLES_PER_BIN * waveform.body_bins
