"""The flags of `zak inspect`."""

from pydantic import Field

from tools.options import Settings


class Inspection(Settings):
    in_: str | None = Field(None, title="PATH", description="the recording; the same as naming it without a flag")
    format: str | None = Field(None, description="sample format of a file that does not say: cf32, ci16, ci8, cu8 …")
    sample_rate_hz: float | None = Field(None, gt=0, description="sample rate of a file that does not say")
    freq_offset_hz: float | None = Field(None, description="where the signal sits; every band is searched if not given")
    plot: str | None = Field(None, title="FILE.png", description="draw spectrum, spectrogram and channel response")
    overwrite: bool = Field(False, description="replace the picture if it exists")
