"""The waveform's settings, each declared once, and the sizes that follow from them."""

import math
import re
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from .codes import rates
from .presets import PRESETS
from .pulses import PULSES, Pulse
from .schemes.sizes import SAMPLES_PER_BIN as SAMPLES_PER_BIN
from .schemes.sizes import BodySizes
from .schemes.table import SCHEMES
from .schemes.zak.pilots import PILOTS, Pilot

Modulation = Literal["8qam", "bpsk", "qpsk", "16qam", "64qam"]
if TYPE_CHECKING:
    CodeName = str
    CodeRate = str
    PilotName = str
    PresetName = str
    SchemeName = str
else:
    CodeName, CodeRate, PilotName = Literal[tuple(rates.CODES)], Literal[rates.RATES], Literal[tuple(PILOTS)]
    PresetName, SchemeName = Literal[tuple(PRESETS)], Literal[tuple(SCHEMES)]

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "8qam": 3, "16qam": 4, "64qam": 6}
HEADER_BINS = 64
PACKET_OVERHEAD_BYTES = 10
MIN_CELLS, MAX_CELLS = 32, 65536  # the kernels work on 32 times at once
MAX_DELAY_BINS = 64
MAX_BANDWIDTH_HZ = 50e6
_FORMAT_2_SETTINGS = ("scheme", "code", "preamble_db", "prefix_s", "pilot_spacing", "pilot_period")


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Waveform(Settings):
    """What transmitter and receiver must agree on. The defaults are the paper's main setting.

    Each field is a keyword argument, with its unit in its name; `Waveform.model_fields` has their limits and meanings.
    M counts delay bins of 1/B seconds, and N Doppler bins; for OFDM, subcarriers and symbols. `preset` only fills in
    the fields that are not given, and is not kept. Settings that cannot work raise ValueError.
    """

    pulse: str = Field("gs", description=f"pulse shape: {', '.join(PULSES)}")
    delay_shape: float | None = Field(None, description="the pulse's α or β in delay; the paper's if not given")
    doppler_shape: float | None = Field(None, description="the pulse's α or β in Doppler; the paper's if not given")
    modulation: Modulation = Field("8qam", description="constellation of the data cells")
    code_rate: CodeRate = Field("1/2", description="rate of the code; conv lacks 7/15, 5/9, 3/5, 4/5 and 5/6")
    grid: str = Field("32x48", description="M delay bins x N Doppler bins; for OFDM, subcarriers x symbols")
    doppler_period_hz: float = Field(
        15e3, ge=1, description="Doppler period, or OFDM's subcarrier spacing; the bandwidth is M times this"
    )
    pilot: PilotName = Field("embedded", description="where the pilot goes; exclusive is for sweeps")
    pdr_db: float | None = Field(
        None,
        ge=-40,
        le=40,
        description="pilot-to-data energy ratio; if not given, 0 embedded, -5 superimposed, and OFDM's pilots are as "
        "strong as its data",
    )
    max_delay_s: float = Field(2.51e-6, ge=0, le=1, description="longest path delay; sizes the guard")
    pilot_before: int = Field(3, ge=0, le=MAX_DELAY_BINS, description="p1: pilot region rows before the pilot")
    pilot_after: int = Field(1, ge=0, le=MAX_DELAY_BINS, description="p2: pilot region rows past the longest delay")
    guard_before: int = Field(2, ge=0, le=MAX_DELAY_BINS, description="g1: extra empty rows before the pilot")
    guard_after: int = Field(3, ge=0, le=MAX_DELAY_BINS, description="g2: empty rows past the longest delay")
    scheme: SchemeName = Field("zak", description="Zak-OTFS, or CP-OFDM as its baseline")
    code: CodeName = Field("conv", description="the K = 7 convolutional code, or the LDPC code of 5G NR")
    preamble_db: float | None = Field(
        None, ge=-10, le=10, description="power of sync word and header over the data's; twice it if not given"
    )
    prefix_s: float = Field(4.17e-6, ge=0, le=1, description="OFDM's cyclic prefix, rounded to whole samples")
    pilot_spacing: int = Field(2, ge=1, le=1024, description="OFDM has a pilot on every n-th subcarrier")
    pilot_period: int = Field(7, ge=1, le=256, description="OFDM has pilots in every n-th symbol")
    preset: PresetName | None = Field(
        None, exclude=True, repr=False, description="a named set of these settings, which the other flags override"
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, values: Any) -> Any:
        if isinstance(values, dict) and isinstance(preset := values.get("preset"), str) and preset in PRESETS:
            return PRESETS[preset] | {name: value for name, value in values.items() if name != "preset"}
        return values

    @field_validator("pulse")
    @classmethod
    def _known_pulse(cls, name: str) -> str:
        if name not in PULSES:
            raise ValueError(f"there is no pulse {name!r}; choose from {', '.join(PULSES)}")
        return name

    @field_validator("grid", mode="before")
    @classmethod
    def _grid_in_range(cls, value: Any) -> str:
        text = "x".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
        sides = re.fullmatch(r"\s*([0-9]{1,9})\s*[xX×]\s*([0-9]{1,9})\s*", text)
        if not sides:
            raise ValueError("write the grid as MxN, such as 32x48")
        m, n = map(int, sides.groups())
        if min(m, n) < 4 or m > 2048 or n > 512 or not MIN_CELLS <= m * n <= MAX_CELLS:
            raise ValueError(
                f"choose M from 4 to 2048 and N from 4 to 512, with at least {MIN_CELLS} and at most {MAX_CELLS} cells"
            )
        return f"{m}x{n}"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low, high = PULSES[self.pulse].shape_limits
        for shape in (self.delay_shape, self.doppler_shape):
            if shape is not None and not low <= shape <= high:
                raise ValueError(f"the {self.pulse} pulse takes a shape from {low:g} to {high:g}, not {shape:g}")
        if self.bandwidth_hz > MAX_BANDWIDTH_HZ:
            raise ValueError(f"the bandwidth is over {MAX_BANDWIDTH_HZ / 1e6:g} MHz; lower the Doppler period or M")
        if self.max_delay_bins > min(MAX_DELAY_BINS, self.delay_bins - 1):
            raise ValueError(
                f"a max delay of {self.max_delay_s:g} s is {self.max_delay_bins} bins, and the limit is "
                f"{min(MAX_DELAY_BINS, self.delay_bins - 1)}; lower the max delay (in seconds) or the Doppler period"
            )
        if not rates.has_rate(self.code, self.code_rate):
            offered = ", ".join(rates.CODES[self.code].rates)
            raise ValueError(f"the {self.code} code has no rate {self.code_rate}; choose {offered}, or the ldpc code")
        if self.pilot != Waveform.model_fields["pilot"].default and "pilot" not in SCHEMES[self.scheme].own_settings:
            raise ValueError(f"the {self.pilot} pilot is for Zak-OTFS; for OFDM, set the pilot spacing and period")
        SCHEMES[self.scheme].check(self)
        if self.info_bits < 1:
            raise ValueError(
                f"no room for data: the frame's {self.coded_bits} coded bits are too few for the code; "
                "use a larger grid or modulation, or a shorter max delay"
            )
        return self

    def stored(self) -> dict[str, Any]:
        """The fields for a stream or recording. Those that air format 1 lacks are left out while at their defaults."""
        idle = {name for name in _FORMAT_2_SETTINGS if getattr(self, name) == Waveform.model_fields[name].default}
        return self.model_dump(mode="json", exclude=idle)

    def require_streamable(self) -> None:
        """Raise ValueError unless a live link can carry this waveform. Sweeps can run any."""
        if self.pilot_kind.has_own_frame:
            raise ValueError("the exclusive pilot is for sweeps; on a link use the embedded or superimposed pilot")
        if self.payload_bytes < 1:
            raise ValueError(
                f"no room for data: a frame holds {self.info_bits} bits and framing takes "
                f"{8 * PACKET_OVERHEAD_BYTES}; use a larger grid, modulation or code rate"
            )

    # The grid

    @property
    def delay_bins(self) -> int:
        """M: the rows of the grid."""
        return _sides(self.grid)[0]

    @property
    def doppler_bins(self) -> int:
        """N: the columns of the grid."""
        return _sides(self.grid)[1]

    @property
    def cells(self) -> int:
        """MN."""
        return self.delay_bins * self.doppler_bins

    @property
    def max_delay_bins(self) -> int:
        """The paper's k_max: the longest delay, rounded up to whole bins."""
        return math.ceil(self.max_delay_s * self.bandwidth_hz - 1e-9)

    @property
    def max_doppler_bins(self) -> float:
        """How far from the carrier the channel estimate follows a path."""
        return self._body.max_doppler_bins

    @property
    def max_doppler_hz(self) -> float:
        """`max_doppler_bins` in hertz."""
        return self.max_doppler_bins * self.doppler_period_hz / self.doppler_bins

    @property
    def guard_rows(self) -> range:
        """The delay rows that hold no data, counted from the pilot's."""
        if not self.pilot_kind.has_guard:
            return range(0)
        return range(-self.max_delay_bins - self.guard_before, self.max_delay_bins + self.guard_after + 1)

    @property
    def pilot_rows(self) -> range:
        """The paper's pilot region, counted from the pilot's row."""
        return range(-self.pilot_before, self.max_delay_bins + self.pilot_after + 1)

    @property
    def data_cells(self) -> int:
        """The cells that hold data."""
        return self._body.data_cells

    # Pulses and power

    @property
    def pilot_kind(self) -> Pilot:
        """What sets this pilot apart from the others."""
        return PILOTS[self.pilot]

    @property
    def delay_pulse(self) -> Pulse:
        """The prototype that shapes delay, as a filter."""
        return _pulse(PULSES[self.pulse], self.delay_shape, 0)

    @property
    def doppler_pulse(self) -> Pulse:
        """The prototype that shapes Doppler, as a window in time."""
        return _pulse(PULSES[self.pulse], self.doppler_shape, 1)

    @property
    def pilot_to_data_ratio(self) -> float:
        """E_p / E_d: the pilot's energy over that of all the data."""
        return self._body.pilot_to_data_ratio

    @property
    def data_power(self) -> float:
        """E_d / T′ in the transmitted samples: the signal power of the paper's SNR. It keeps peaks below 1."""
        return self._body.data_power

    @property
    def preamble_power(self) -> float:
        """Of the sync word and header, over the data's. Twice is the mean power of a frame with the embedded pilot."""
        return 2.0 if self.preamble_db is None else 10 ** (self.preamble_db / 10)

    @property
    def ebn0_over_snr_db(self) -> float | None:
        """Eb/N0 less the SNR, where Eb is all transmitted energy for each payload bit. None if there is no payload."""
        body = self._body
        energy = body.energy + self.preamble_power * (2 * self.chirp_bins + HEADER_BINS)
        energy *= body.bandwidth_expansion * body.time_expansion
        return 10 * math.log10(energy / (8 * self.payload_bytes)) if self.payload_bytes else None

    # Rates

    @property
    def bandwidth_hz(self) -> float:
        """B: M times the Doppler period."""
        return self.delay_bins * self.doppler_period_hz

    @property
    def noise_bandwidth_hz(self) -> float:
        """B′, the bandwidth of the paper's SNR."""
        return self.bandwidth_hz * self._body.bandwidth_expansion

    @property
    def sample_rate_hz(self) -> float:
        """Two samples for each delay bin."""
        return SAMPLES_PER_BIN * self.bandwidth_hz

    @property
    def coded_bits(self) -> int:
        """The bits that the data cells of a frame hold."""
        return self.data_cells * BITS_PER_SYMBOL[self.modulation]

    @property
    def info_bits(self) -> int:
        """The bits that enter the encoder for each frame."""
        return rates.info_bits(self.code, self.code_rate, self.coded_bits)

    @property
    def payload_bytes(self) -> int:
        """What a frame carries under the built-in code."""
        return payload_capacity(self.info_bits)

    @property
    def payload_bits_per_second(self) -> float:
        """With frames back to back."""
        return 8 * self.payload_bytes * self.sample_rate_hz / self.frame_samples

    # A frame in time: gap, two chirps, header, gap, body

    @property
    def gap_bins(self) -> int:
        """The silence before the sync word and after the header. Pulses with long tails get more."""
        return self.max_delay_bins + 1 + self.delay_pulse.reach_bins // 16

    @property
    def chirp_bins(self) -> int:
        """The length of each of the sync word's two chirps."""
        return max(48, 8 * self.max_delay_bins)

    @property
    def body_bins(self) -> int:
        """The length of the window over MN bins with its tails, or of OFDM's symbols with their prefixes."""
        return self._body.bins

    @property
    def frame_samples(self) -> int:
        """From the start of one frame to the start of the next."""
        return SAMPLES_PER_BIN * (2 * self.gap_bins + 2 * self.chirp_bins + HEADER_BINS + self.body_bins)

    @property
    def lead_samples(self) -> int:
        """The delay of the transmit filter. Frame i starts at sample lead_samples + i · frame_samples."""
        return SAMPLES_PER_BIN * self.delay_pulse.reach_bins

    @property
    def centre_sample(self) -> int:
        """Where t = 0 of the paper's model lies, counted from the start of a frame."""
        return self.frame_samples - SAMPLES_PER_BIN * self.body_bins // 2

    @cached_property
    def _body(self) -> BodySizes:
        return SCHEMES[self.scheme].body_sizes(self)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with the fields in `update` changed, unchecked. `deep` is as in pydantic."""
        copy = super().model_copy(update=update, deep=deep)
        copy.__dict__.pop("_body", None)
        return copy


def body_sizes(waveform: Waveform) -> BodySizes:
    """What the waveform's scheme makes of it."""
    return waveform._body


@lru_cache(maxsize=256)
def _sides(grid: str) -> tuple[int, ...]:
    return tuple(map(int, grid.split("x")))


def payload_capacity(info_bits: int) -> int:
    """The bytes of payload in a packet of that many bits."""
    return max(0, info_bits // 8 - PACKET_OVERHEAD_BYTES)


@lru_cache(maxsize=64)
def _pulse(kind: type[Pulse], shape: float | None, axis: int) -> Pulse:
    return kind(kind.default_shapes[axis] if shape is None else shape)
