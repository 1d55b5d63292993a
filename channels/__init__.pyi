from .emulator import Emulator as Emulator
from .profiles import MAX_PATHS as MAX_PATHS
from .profiles import Profile as Profile
from .settings import Channel as Channel
