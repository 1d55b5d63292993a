"""Turn settings models into flags, and flags, TOML files and metadata back into settings."""

from .config import apply_config, read_config
from .flags import add_common, add_group, add_settings
from .names import flag_name, known_flag, suggestion
from .parser import Parser
from .values import Model, Settings, build, given, given_lists, is_installed, load, number

__all__ = [
    "Model",
    "Parser",
    "Settings",
    "add_common",
    "add_group",
    "add_settings",
    "apply_config",
    "build",
    "flag_name",
    "given",
    "given_lists",
    "is_installed",
    "known_flag",
    "load",
    "number",
    "read_config",
    "suggestion",
]
