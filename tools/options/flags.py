"""Gives a parser a flag for each field of a settings model."""

import argparse
from collections.abc import Collection, Mapping
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from modem.schemes.zak.estimators.table import ESTIMATORS, LIVE_ESTIMATORS
from modem.schemes.zak.pilots import PILOTS
from tools import spelling

from .names import UNIT_ENDING, flag_name
from .parser import Parser

_SIMULATIONS = ("zak sweep", "zak dataset")
_ONLY_SIMULATED = {
    "receiver": ESTIMATORS.keys() - LIVE_ESTIMATORS.keys(),
    "pilot": {name for name, pilot in PILOTS.items() if pilot.has_own_frame},
}


def add_common(parser: argparse.ArgumentParser) -> None:
    """Add --config and --json, which every command has."""
    parser.add_argument("--config", metavar="FILE.toml", help="settings by flag name; flags win over the file")
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")


def add_settings(
    parser: argparse.ArgumentParser, model: type[BaseModel], title: str | None = None, skip: Collection[str] = ()
) -> None:
    """Add a flag for each field of the model, but for the fields in `skip`."""
    fields = {name: field for name, field in model.model_fields.items() if name not in skip}
    _add_fields(parser, title or model.__name__.lower(), fields)


def add_group(parser: argparse.ArgumentParser, title: str, *models: type[BaseModel]) -> None:
    """Add the flags of several models under one title."""
    _add_fields(parser, title, {name: field for model in models for name, field in model.model_fields.items()})


def _add_fields(parser: argparse.ArgumentParser, title: str, fields: Mapping[str, FieldInfo]) -> None:
    group = parser.add_argument_group(title)
    if isinstance(parser, Parser):
        parser.fields |= fields
    for name, field in fields.items():
        refused = () if parser.prog in _SIMULATIONS else _ONLY_SIMULATED.get(name, ())
        shape: dict[str, Any] = (
            {"action": "store_true"} if field.annotation is bool else {"metavar": _hint(name, field, refused)}
        )
        text = field.description or ""
        if field.annotation is not bool and field.default is not None and not field.is_required():
            text += f" (default: {field.default:g})" if type(field.default) is float else f" (default: {field.default})"
        group.add_argument(
            f"--{flag_name(name)}", dest=name, default=argparse.SUPPRESS, help=text.replace("%", "%%"), **shape
        )


def _hint(name: str, field: FieldInfo, refused: Collection[str]) -> str:
    if names := spelling.choices(name, field):
        return "{" + ",".join(choice for choice in names if choice not in refused) + "}"
    unit = UNIT_ENDING.search(name)
    if unit and unit[1]:
        return "SECONDS" if unit[1] == "s" else unit[1].upper()
    return field.title or ("N" if spelling.is_count(field) else name.strip("_").rpartition("_")[2].upper())
