"""How to read an input: the keywords that ``read``, ``convert`` and ``cluster`` share."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import timedelta
from difflib import get_close_matches
from fractions import Fraction
from numbers import Integral
from typing import Any, Self

import numpy as np

from stgl_dist.errors import InputError

ROLES = ("source", "target", "time", "end", "weight")
SECONDS = {
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "ms": Fraction(1, 1000),
    "s": Fraction(1),
    "min": Fraction(60),
    "h": Fraction(3600),
    "d": Fraction(86400),
    "w": Fraction(7 * 86400),
}
MONTHS = {"mo": 1, "q": 3, "y": 12}
_LONG_UNITS = {
    **{"sec": "s", "second": "s", "minute": "min", "hr": "h", "hour": "h", "day": "d"},
    **{"week": "w", "month": "mo", "quarter": "q", "yr": "y", "year": "y", "millisecond": "ms"},
    **{"microsecond": "us", "nanosecond": "ns"},
}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}
_CHOICES = {
    "directed": (True, False),
    "header": (True, False),
    "negative": ("drop", "abs"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "time_unit": (*SECONDS, "y"),
}


def parse_window(window: Any) -> tuple[Fraction, str]:
    """A window's length and unit; the unit of a bare number is empty."""
    if isinstance(window, timedelta):
        window = f"{window // timedelta(microseconds=1)}us"
    match = re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d{1,2})?)?\s*([a-z]*)", str(window).strip().lower())
    if match and match[0]:
        length, unit = Fraction(match[1] or 1), match[2]
        unit = _LONG_UNITS.get(unit.removesuffix("s"), unit)
        if unit == "m":
            raise InputError(
                f"--window {window} is ambiguous: write {length}min for minutes, "
                f"or {length}mo for months"
            )
        whole = unit in MONTHS and (length * MONTHS[unit]).denominator == 1
        if length > 0 and (whole or unit in SECONDS or not unit):
            return length, unit
    raise InputError(
        f"--window {window} is no length of time. Give a positive number, bare or with one of "
        f"the units {', '.join([*SECONDS, *MONTHS])} (whole months only), such as 1h"
    )


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What is left at its default is found from the input. ``stgl.read`` describes each."""

    directed: bool | None = None
    window: str | float | timedelta | np.timedelta64 | None = None
    n_snapshots: int | None = None
    columns: str | Sequence[str] | None = None
    source: str | int | None = None
    target: str | int | None = None
    time: str | int | None = None
    end: str | int | None = None
    weight: str | int | None = None
    unweighted: bool = False
    negative: str | None = None
    skip_bad_rows: bool = False
    separator: str | None = None
    header: bool | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    time_unit: str | None = None
    variable: str | None = None

    def __post_init__(self) -> None:
        for name, allowed in _CHOICES.items():
            if (value := getattr(self, name)) is not None and value not in allowed:
                raise InputError(f"{name} is {value!r}, but must be one of {allowed}")
        if self.window is not None:
            parse_window(self.window)
            if self.n_snapshots is not None:
                raise InputError("give --window or --snapshots (n_snapshots), not both")
        if self.n_snapshots is not None and not (
            isinstance(self.n_snapshots, Integral) and self.n_snapshots >= 2
        ):
            raise InputError(
                f"--snapshots is {self.n_snapshots!r}, but at least two snapshots are needed"
            )
        if self.unweighted and self.weight is not None:
            raise InputError("give --weight or --unweighted, not both")
        if self.columns is not None:
            object.__setattr__(self, "columns", self._checked_columns(self.columns))
        if self.separator is not None:
            separator = _SEPARATORS.get(self.separator, self.separator)
            if not separator or not separator.isascii() or set(separator) & set('"\r\n'):
                raise InputError(f"--separator {self.separator!r} cannot separate columns")
            object.__setattr__(self, "separator", separator)
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except LookupError:
                raise InputError(
                    f"--encoding {self.encoding} is unknown; try utf-8, utf-16 or cp1252"
                ) from None
            object.__setattr__(self, "encoding", codecs.lookup(self.encoding).name)

    def _checked_columns(self, columns: str | Sequence[str]) -> tuple[str, ...]:
        words = columns.split(",") if isinstance(columns, str) else columns
        roles = [str(word).strip().lower() for word in words]
        roles = ["time" if role == "start" else role for role in roles]
        for role in roles:
            if role != "_" and role not in ROLES:
                raise InputError(
                    f"--columns lists roles, and {role!r} is none: use {', '.join(ROLES)}, or _ "
                    "to skip a column. To choose columns by name, use --source, --target, --time"
                )
            if role != "_" and (roles.count(role) > 1 or getattr(self, role) is not None):
                raise InputError(f"the {role} column is given twice; see --columns")
        for role in ("source", "target"):
            if role not in roles and getattr(self, role) is None:
                raise InputError(f"--columns has no {role}; an example is time,source,target")
        return tuple(roles)

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> Self:
        """Options from a user's keywords, with a hint for a misspelt one."""
        known = [field.name for field in fields(cls)]
        for name in keywords.keys() - known:
            hint = get_close_matches(name, known, 1) or known
            raise TypeError(f"unexpected keyword {name!r}; did you mean {', '.join(hint)}?")
        return cls(**keywords)

    @property
    def given(self) -> dict[str, Any]:
        """The options that are not at their default."""
        values = {field: getattr(self, field.name) for field in fields(self)}
        return {field.name: value for field, value in values.items() if value is not field.default}

    def allow_only(self, what: str, *allowed: str) -> None:
        """Refuse options that would have no effect on ``what``."""
        for name in sorted(self.given.keys() - allowed):
            flag = "snapshots" if name == "n_snapshots" else name.replace("_", "-")
            raise InputError(f"--{flag} ({name}=) does not apply to {what}; leave it out")
