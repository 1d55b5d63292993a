"""The channel's settings, each declared once."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

Model = Literal[
    "veh-a", "awgn", "veh-b", "ped-a", "ped-b", "epa", "eva", "etu", "tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e"
]
Fading = Literal["block", "jakes", "static"]


class Channel(BaseModel):
    """Propagation, noise and the receiving radio's faults. The defaults are the paper's channel.

    Each field is a keyword argument, with its unit in its name: `Channel(model="eva", snr_db=15, seed=1)`.
    `Channel.model_fields` has their limits and meanings. A value out of range raises ValueError.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    model: Model = Field("veh-a", description="delay profile")
    fading: Fading = Field("block", description="block: new paths for each frame; jakes: continuous; static: one draw")
    snr_db: float = Field(20.0, allow_inf_nan=True, description="data SNR over the mean channel gain; inf for no noise")
    max_doppler_hz: float = Field(815.0, ge=0, le=1e6, description="largest Doppler shift of a path")
    delay_spread_s: float = Field(100e-9, ge=0, le=1e-2, description="RMS delay spread of the TDL models")
    cfo_hz: float = Field(0.0, ge=-1e8, le=1e8, description="carrier offset")
    clock_ppm: float = Field(0.0, ge=-1e4, le=1e4, description="how much faster the receiver samples than the sender")
    seed: int | None = Field(None, ge=0, lt=2**63, description="seeds fading and noise; random if not given")

    dc_offset_db: float | None = Field(None, ge=-200, le=60, description="power of a DC offset, over the signal's")
    iq_gain_db: float = Field(0.0, ge=-20, le=20, description="IQ imbalance: gain of Q over I")
    iq_phase_deg: float = Field(0.0, ge=-45, le=45, description="IQ imbalance: how far Q is from quadrature")
    phase_noise_hz: float = Field(0.0, ge=0, le=1e6, description="3 dB linewidth of the oscillator")
    clip_db: float | None = Field(None, ge=-40, le=80, description="I and Q clip this far above the signal's RMS")
    adc_bits: int | None = Field(
        None, ge=1, le=24, description="quantize I and Q; full scale is the clip level, or 20 dB above the signal's RMS"
    )
    drop_rate_hz: float = Field(0.0, ge=0, le=1e4, description="how often samples are dropped, on average")
    drop_samples: int = Field(1000, ge=1, le=10**9, description="how many samples each drop takes")
    cfo_rate_hz_per_s: float = Field(0.0, ge=-1e9, le=1e9, description="how fast the carrier offset grows")
    tone_hz: float | None = Field(None, ge=-1e8, le=1e8, description="add an interfering tone at this frequency")
    tone_level_db: float = Field(0.0, ge=-200, le=80, description="power of the tone, over the signal's")

    @field_validator("snr_db")
    @classmethod
    def _snr_in_range(cls, snr_db: float) -> float:
        if not (-100 <= snr_db <= 300 or snr_db == float("inf")):
            raise ValueError("choose an SNR from -100 to 300 dB, or inf for no noise")
        return snr_db

    @model_validator(mode="after")
    def _level_has_a_tone(self) -> Self:
        # A dump of settings without a tone states both fields, at their defaults.
        only_level_given = self.model_fields_set & {"tone_hz", "tone_level_db"} == {"tone_level_db"}
        if self.tone_hz is None and (self.tone_level_db or only_level_given):
            raise ValueError("a tone level needs a tone; give its frequency with --tone (tone_hz in Python)")
        return self
