"""The flags that set a radio."""

from pydantic import Field

from tools.options import Settings


class Radio(Settings):
    frequency_hz: float | None = Field(None, gt=0, le=1e12, description="the signal's centre frequency on the air")
    gain_db: float | None = Field(None, ge=-200, le=200, description="the radio's overall gain; its own without it")
    antenna: str | None = Field(None, min_length=1, title="NAME", description="the radio's antenna port")
