"""Pulse prototypes. One shapes delay, w1(τ) = √B p(Bτ); another shapes Doppler, w2(ν) = √T p(Tν)."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

PULSES: dict[str, type["Pulse"]] = {}

_WINDOW_ENERGY_LEFT_OUT = 1e-5
_FILTER_ENERGY_LEFT_OUT = 1e-7
_LONGEST_REACH_BINS = 128

_erf = np.vectorize(math.erf, otypes=[float])


@dataclass(frozen=True)
class Pulse(ABC):
    """A real, even, unit-energy prototype p(x) with one shape parameter.

    A subclass is offered as `Waveform(pulse=name)`. It sets the three class attributes below, and defines `prototype`
    and `spectrum`, which take and return real arrays of any shape.
    """

    shape: float

    name: ClassVar[str]
    default_shapes: ClassVar[tuple[float, float]]  # in delay, in Doppler
    shape_limits: ClassVar[tuple[float, float]]

    def __init_subclass__(cls) -> None:
        if not hasattr(cls, "name"):  # a base for other pulses
            return
        if cls.name in PULSES and PULSES[cls.name].__module__ == __name__:
            raise ValueError(
                f"{cls.__name__} would replace the built-in {cls.name} pulse in every waveform; "
                'give it a name of its own, such as name = "mine"'
            )
        PULSES[cls.name] = cls

    @abstractmethod
    def prototype(self, x: np.ndarray) -> np.ndarray:
        """p(x), with x in bins."""

    @abstractmethod
    def spectrum(self, f: np.ndarray) -> np.ndarray:
        """P(f), the Fourier transform of p, with f in cycles per bin."""

    @property
    def expansion(self) -> float:
        """B′/B or T′/T, as the paper counts it in the SNR."""
        return 1.0

    @cached_property
    def span(self) -> float:
        """The width of P that holds all but −50 dB of its energy: a frame's length in units of T."""
        f = (np.arange(8000) + 0.5) / 4000
        return max(1.0, 2 * _radius(f, self.spectrum(f), _WINDOW_ENERGY_LEFT_OUT) + 1 / 4000)

    @cached_property
    def reach_bins(self) -> int:
        """How far from its peak a filter follows p: to all but −70 dB of its energy, or 128 bins at most."""
        x = np.arange(16 * _LONGEST_REACH_BINS) / 4
        return min(_LONGEST_REACH_BINS, math.ceil(_radius(x, self.prototype(x), _FILTER_ENERGY_LEFT_OUT)) + 1)

    def truncated(self, x: np.ndarray) -> np.ndarray:
        """p(x) as a filter realizes it. Tails that outlast the reach fade out over its outer half."""
        distance = np.abs(x) / self.reach_bins
        if self.reach_bins < _LONGEST_REACH_BINS:
            return self.prototype(x) * (distance <= 1)
        return self.prototype(x) * np.sin(np.pi * np.clip(1 - distance, 0, 0.5)) ** 2


def _radius(axis: np.ndarray, amplitude: np.ndarray, share_left_out: float) -> float:
    beyond = np.cumsum(amplitude[::-1] ** 2)[::-1]
    return float(axis[beyond > share_left_out * beyond[0]][-1])


class GaussianSinc(Pulse):
    """p(x) = Ω sinc(x) exp(−αx²)."""

    name = "gs"
    default_shapes = (0.044, 0.044)
    shape_limits = (0.001, 1.0)

    @property
    def omega(self) -> float:
        """The scale that gives unit energy, from the paper's Appendix A."""
        alpha = self.shape
        tail = math.sqrt(2 * alpha / math.pi**3) * (1 - math.exp(-(math.pi**2) / (2 * alpha)))
        return (math.erf(math.pi / math.sqrt(2 * alpha)) - tail) ** -0.5

    def prototype(self, x: np.ndarray) -> np.ndarray:
        return self.omega * np.sinc(x) * np.exp(-self.shape * x**2)

    def spectrum(self, f: np.ndarray) -> np.ndarray:
        steepness = math.pi / math.sqrt(self.shape)
        return self.omega / 2 * (_erf(steepness * (f + 0.5)) - _erf(steepness * (f - 0.5)))


class Sinc(Pulse):
    """p(x) = sinc(x). It has no shape to set."""

    name = "sinc"
    default_shapes = (0.0, 0.0)
    shape_limits = (0.0, 0.0)

    def prototype(self, x: np.ndarray) -> np.ndarray:
        return np.sinc(x)

    def spectrum(self, f: np.ndarray) -> np.ndarray:
        # Half open, so that a window holds each sample of a period once.
        return ((f >= -0.5) & (f < 0.5)).astype(float)


class RootRaisedCosine(Pulse):
    """The root raised cosine of roll-off β."""

    name = "rrc"
    default_shapes = (0.05, 0.1)
    shape_limits = (0.001, 1.0)

    @property
    def expansion(self) -> float:
        return 1 + self.shape

    def prototype(self, x: np.ndarray) -> np.ndarray:
        # As a sum of sincs, which has no 0/0 at x = 0 or 1/4β.
        beta = self.shape
        edges = sum(np.sinc(beta * x + side) * np.cos(np.pi * (x + side)) for side in (-0.25, 0.25))
        return (1 - beta) * np.sinc((1 - beta) * x) + beta * edges

    def spectrum(self, f: np.ndarray) -> np.ndarray:
        return np.sin(np.pi / 2 * np.clip((0.5 - np.abs(f)) / self.shape + 0.5, 0, 1))


class Gaussian(Pulse):
    """p(x) = (2α/π)^¼ exp(−αx²)."""

    name = "gaussian"
    default_shapes = (1.584, 1.584)
    shape_limits = (0.5, 2.5)

    def prototype(self, x: np.ndarray) -> np.ndarray:
        return (2 * self.shape / math.pi) ** 0.25 * np.exp(-self.shape * x**2)

    def spectrum(self, f: np.ndarray) -> np.ndarray:
        return (2 * math.pi / self.shape) ** 0.25 * np.exp(-((math.pi * f) ** 2) / self.shape)
