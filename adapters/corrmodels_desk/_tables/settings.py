"""The settings that say how to read a table where the file itself does not."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from corrmodels import CorrModelsError
from corrmodels.toolkit import one_of
from corrmodels_desk._tables.text import reject_unknown

_CHOICES = {
    "separator": (",", ";", "\t", "|", " "),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "units": ("decimal", "percent"),
    "expiry_unit": ("years", "months", "days"),
    "strikes": ("absolute", "spot", "forward", "call delta", "put delta"),
    "rows": ("strike", "expiry"),
}


@dataclass(frozen=True)
class Settings:
    """``place`` is where the user writes these, for messages."""

    place: str = ""
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    units: str | None = None
    expiry_unit: str | None = None
    strikes: str | None = None
    rows: str | None = None
    expiry: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def checked(cls, given: Mapping[str, Any], where: str, place: str = "") -> "Settings":
        reject_unknown(given, SETTING_NAMES, where)
        given = {key: value for key, value in given.items() if value is not None}
        if isinstance(given.get("expiry"), datetime.date):
            given["expiry"] = given["expiry"].isoformat()
        for key, value in given.items():
            if key in _CHOICES:
                one_of(value, f"{key} in {where}", _CHOICES[key])
            elif key == "columns":
                if not isinstance(value, Mapping) or not all(isinstance(v, str) for v in value.values()):
                    raise CorrModelsError(f"columns in {where} must map our column names to the file's")
            elif not isinstance(value, str):
                raise CorrModelsError(f"{key} in {where} must be text, not {value!r}")
        return cls(place, **given)

    def remedy(self, key: str, *values: str) -> str:
        """How to settle a doubt, as the end of a message."""
        choices = " or ".join(f'"{value}"' for value in values or _CHOICES[key])
        return f"set {key} = {choices} {self.place}".strip()


SETTING_NAMES = tuple(entry.name for entry in fields(Settings) if entry.name != "place")
