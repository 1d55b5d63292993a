"""From what was typed to validated settings."""

import argparse
from collections.abc import Mapping
from decimal import Decimal
from importlib.util import find_spec
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from tools import spelling
from tools.errors import UsageError
from tools.no_effect import without_refused

from .names import flag_name

Model = TypeVar("Model", bound=BaseModel)
_PACKAGES_OF_CODECS = {"sionna": ("sionna", "tensorflow")}  # left out where TensorFlow has no wheel


class Settings(BaseModel):
    """The base of a command's own flags."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def given(args: argparse.Namespace, model: type[BaseModel]) -> dict[str, Any]:
    """The model's fields that a flag or the TOML file sets, not yet validated."""
    return {name: value for name, value in vars(args).items() if name in model.model_fields}


def given_lists(args: argparse.Namespace, model: type[BaseModel]) -> dict[str, list[Any]]:
    """Like `given`, with each value read as a comma list. Pass each combination to `build`."""
    return {
        name: [item.strip() for item in value.split(",")] if isinstance(value, str) else [value]
        for name, value in given(args, model).items()
    }


def load(args: argparse.Namespace, model: type[Model], metadata: Model | None = None) -> Model:
    """The settings: flags win over the TOML file, the file over metadata, and metadata over the defaults."""
    values = given(args, model)
    return build(model, (metadata.model_dump() if metadata and "preset" not in values else {}) | values)


def build(model: type[Model], values: Mapping[str, Any]) -> Model:
    """Read and validate values by field name, or raise a UsageError that names the flag."""
    meant = {name: _read(model, name, typed) for name, typed in values.items()}
    try:
        settings = model.model_validate(without_refused(meant))
    except ValidationError as error:
        fault = error.errors()[0]
        reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        if not fault["loc"]:
            raise UsageError(reason) from None
        name = str(fault["loc"][0])
        raise _refusal(name, values.get(name), reason) from None
    if not is_installed(getattr(settings, "codec", "")):
        raise UsageError("Sionna and TensorFlow are not both installed; use --codec native, which gives the same bits")
    return settings


def is_installed(codec: str) -> bool:
    """Whether the packages that a codec needs are there. Looking costs nothing, where importing takes seconds."""
    return all(map(find_spec, _PACKAGES_OF_CODECS.get(codec, ())))


def number(model: type[BaseModel], name: str, typed: str) -> Decimal:
    """A numeric field's value in its own unit, exact and not held to its limits: an end or the step of a range."""
    try:
        return spelling.read_number(name, model.model_fields[name], typed)
    except ValueError as error:
        raise _refusal(name, typed, str(error)) from None


def _read(model: type[BaseModel], name: str, typed: Any) -> Any:
    try:
        return spelling.read_value(name, model.model_fields[name], typed) if name in model.model_fields else typed
    except ValueError as error:
        raise _refusal(name, typed, str(error)) from None


def _refusal(name: str, typed: Any, reason: str) -> UsageError:
    value = "" if typed is None else f" {str(typed)[:60]!r}"
    return UsageError(f"--{flag_name(name)}{value}: {reason}")
