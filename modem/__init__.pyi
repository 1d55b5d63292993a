from . import theory as theory
from .paths import Paths as Paths
from .pulses import Pulse as Pulse
from .settings import Coding as Coding
from .settings import Reception as Reception
from .settings import Waveform as Waveform
