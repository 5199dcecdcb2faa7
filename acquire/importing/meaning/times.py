"""Dates and times of day, as seconds since 1970 or since midnight. A date that names no time zone is taken as UTC."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

import numpy as np

from analysis.core.rows import Real

DAY_S = 86_400.0
_DATE = r"(?P<date>\d{4}[-/._]?\d\d[-/._]?\d\d|\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})"
# After a date, the digits of a time may touch. By themselves they would be a number.
_CLOCK = (
    r"(?P<hour>\d\d?)(?(date)[-:_.h]?|[-:_h])(?P<minute>[0-5]\d)(?:[-:_.m]?(?P<second>[0-5]\d(?:[.,]\d+)?)s?)?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d))?"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(rf"(?:(\d\d?)\W+)?({'|'.join(_MONTHS)})[a-z]*\W+(?(1)|(\d\d?)\W+)(\d{{4}})", re.IGNORECASE)
_MOMENT = re.compile(rf"(?:{_DATE}[-T_, ]*)?(?:{_CLOCK})?", re.IGNORECASE)


def _match(text: str) -> re.Match[str] | None:
    """31-Mar-2025, as MATLAB writes it, and March 31, 2025 become 2025-3-31."""
    plain = _NAMED_MONTH.sub(lambda m: f"{m[4]}-{_MONTHS.index(m[2].lower()) + 1}-{m[1] or m[3]}", text)
    return _MOMENT.fullmatch(plain)


def parts_in(texts: Iterable[str]) -> set[str]:
    """Which of `date` and `hour` the first text that is not empty holds."""
    match = _match(next(filter(None, texts), ""))
    return {part for part in ("date", "hour") if match and match[part]}


def seconds_of(texts: Sequence[str]) -> Real:
    """NaN for an empty text. Raises ValueError with the reason, if one is no date or time, or has two meanings."""
    parts, matches = parts_in(texts), list(map(_match, texts))
    for text, match in zip(texts, matches, strict=True):
        if text and not (match and parts and parts <= {part for part in ("date", "hour") if match[part]}):
            raise ValueError(f"holds {text[:40]!r}, which is no date or time like 2025-03-31 14:05:09")
    days = _days({match["date"] for match in matches if match and match["date"]})
    return np.array([days.get(m["date"], 0.0) + _since_midnight(m) if m and m[0] else math.nan for m in matches])


def _days(dates: set[str]) -> dict[str, float]:
    """The midnight of each. 01/02/2025 may start with the day or the month; 01.02.2025 starts with the day."""

    def midnight(date: str, is_day_first: bool) -> float:
        fields = re.fullmatch(r"(\d{4})\D?(\d\d?)\D?(\d\d?)", date) if date[:4].isdigit() else None
        year, month, day = fields.groups() if fields else re.split(r"\D", date)[::-1]
        if not (fields or is_day_first or "." in date):
            month, day = day, month
        try:
            return datetime(int(year), int(month), int(day), tzinfo=UTC).timestamp()
        except ValueError:
            return math.nan

    ordered = sorted(dates)
    both = np.array([[midnight(date, is_day_first) for date in ordered] for is_day_first in (True, False)])
    if not len(valid := both[np.isfinite(both).all(axis=1)]):
        raise ValueError(f"holds {ordered[np.isnan(both[0]).argmax()]!r}, which is no date")
    if ordered and np.ptp(valid[0] - valid[-1]):
        raise ValueError(f"holds dates such as {ordered[0]}, in which day and month cannot be told apart")
    return dict(zip(ordered, valid[0].tolist(), strict=True))


def _since_midnight(match: re.Match[str]) -> float:
    hour = int(match["hour"] or 0)
    if hour > 24:
        raise ValueError(f"holds {match[0]!r}, which is no time of day")
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    ahead_min = int(match["zone"]) * 60 + int(match["zone"][0] + match["zone_minutes"]) if match["zone"] else 0
    return 60 * (60 * hour + int(match["minute"] or 0) - ahead_min) + float((match["second"] or "0").replace(",", "."))
