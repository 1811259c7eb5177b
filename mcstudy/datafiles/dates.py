"""Turn a column of dates or times into instants, exact to the nanosecond.

It reads ISO 8601 (2023-11-16 18:17:03.97996, 20231116T181703), numeric dates (16.11.2023 18:17,
11/16/2023 6:17:03 PM) and English month names (Thu, 16 Nov 2023 18:17:03 GMT, 16/Nov/2023:18:17:03 -0700).
Offsets are applied, and so are pairs of zones such as CET and CEST. 24:00 ends the written day.
"""

import datetime
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles.cells import GLANCE, MONTH, WEEKDAY, Column, as_numpy, is_date, matches
from mcstudy.datafiles.dialect import DATE_ORDERS
from mcstudy.errors import InputError

DAY = 86_400
_NANOS = 10**9
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_FIRST_YEAR = 1969  # of the hundred that two digits can mean, as in POSIX
_SECONDS = r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
_STAMP = rf"^(?P<date>.+?)(?:,? at |[ t:,_]+)(?P<hour>\d\d?):(?P<minute>\d\d){_SECONDS} ?(?P<tail>.*)$"
_CLOCK = rf"^(?P<hour>\d{{1,6}}):(?P<minute>[0-5]\d){_SECONDS} ?(?P<tail>(?:[ap]\.?m\.?)?)$"
_TAIL = re.compile(
    r"(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|utc|[a-z]{2,3}t)? ?"
    r"(?:(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?(?: [a-z]{3,4})?)?(?: ?(?P<year>\d{4}))?"
)
_COMPACT_DAY = r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_SUMMER_TIMES = {  # each is one hour ahead of its standard time
    **{"bst": "utc", "west": "wet", "cest": "cet", "eest": "eet", "aedt": "aest", "nzdt": "nzst"},
    **{"edt": "est", "cdt": "cst", "mdt": "mst", "pdt": "pst"},
}


class Instants(NamedTuple):
    """Points in time. Those with a time zone are counted in UTC, and the others as they are written."""

    seconds: np.ndarray  # whole ones, since 1970
    nanos: np.ndarray
    offsets: np.ndarray  # what the written clock is ahead of `seconds`
    zoned: bool

    @property
    def clock(self) -> np.ndarray:
        """Whole seconds since 1970 by the written clock, so that `clock // DAY` is the written day."""
        return self.seconds + self.offsets

    def take(self, indices: np.ndarray) -> "Instants":
        return Instants(self.seconds[indices], self.nanos[indices], self.offsets[indices], self.zoned)

    def order(self) -> np.ndarray:
        """The indices from earliest to latest. Equal times keep their order."""
        return np.lexsort((self.nanos, self.seconds))

    def gaps(self) -> np.ndarray:
        return (np.diff(self.seconds) * float(_NANOS) + np.diff(self.nanos)) / _NANOS


def holds_dates(column: Column) -> bool:
    sample = [cell for cell in column.text[:GLANCE].to_pylist() if cell]
    return 2 * sum(map(is_date, sample)) >= max(len(sample), 1)


def holds_compact_dates(column: Column) -> bool:
    """Whether the numbers all read as 20240131 or 20240131235959."""
    return bool(matches(column.text, rf"^{_COMPACT_DAY}(?:[0-2]\d[0-5]\d[0-5]\d)?$").all())


def holds_clock_times(column: Column) -> bool:
    first = next((cell for cell in column.text[:GLANCE].to_pylist() if cell), "")
    return re.match(_CLOCK, first.lower()) is not None


def ends_day(column: Column) -> np.ndarray:
    """Where the time is 24:00, which is the end of the written day."""
    return matches(column.text, r"[ tT_]24:00")


def clock_nanoseconds(column: Column) -> np.ndarray:
    """Times of day or durations, such as 18:17:03.5, as whole nanoseconds."""
    parts = _extract(column, pc.utf8_lower(column.text), _CLOCK, "time")
    times, _ = _time_of_day(column, parts, last_hour=10**6)
    return times.seconds * _NANOS + times.nanos


def readings(column: Column) -> dict[str, Instants]:
    """The column's instants under each order of day, month and year that fits and gives other dates."""
    if (instants := _iso(column.text)) is not None:
        return {"ymd": instants}
    parts = _extract(column, _with_times(column.text), _STAMP, "date or time that can be read")
    times, years = _time_of_day(column, parts, last_hour=24)
    dates = parts.field("date")
    if years is not None:
        dates = pc.binary_join_element_wise(dates.cast(pa.string()), years, " ")
    return {
        order: times._replace(seconds=(days - _EPOCH) * DAY + times.seconds)
        for order, days in _days(column, dates).items()
    }


def ambiguous(column: Column, found: dict[str, Instants]) -> InputError:
    one, other, *_ = found.values()
    return column.error(
        int((one.seconds != other.seconds).argmax()),
        "is ambiguous: the order of day, month and year is not clear. "
        f"Use {column.source.either('date_order', *found)}.",
    )


def _iso(text: pa.Array) -> Instants | None:
    """Arrow reads ISO 8601 far faster than the general route does."""
    for zone in (None, "UTC"):
        try:
            text[:1].cast(pa.timestamp("ns", zone))
            seconds, nanos = np.divmod(as_numpy(text.cast(pa.timestamp("ns", zone)).cast(pa.int64())), _NANOS)
        except pa.ArrowInvalid:
            continue
        if zone is None:
            return Instants(seconds, nanos, np.zeros_like(seconds), False)
        endings, which = _distinct(pc.utf8_slice_codeunits(text, -6))
        offsets = np.array([_iso_offset(ending) for ending in endings])[which]
        return Instants(seconds, nanos, offsets, True)
    return None


def _iso_offset(ending: str) -> int:
    found = re.search(r"([-+])(\d\d):?(\d\d)?$", ending)
    return int(found[1] + "1") * (int(found[2]) * 3600 + int(found[3] or 0) * 60) if found else 0


def _with_times(text: pa.Array) -> pa.Array:
    """Lower case, single spaces, and a time of day written with colons after every date."""
    text = pc.replace_substring_regex(pc.utf8_lower(text), "[\u00a0\u202f]+| {2,}", " ").cast(pa.string())
    if matches(text, r"^\d{8}").any():
        text = pc.replace_substring_regex(text, rf"^{_COMPACT_DAY}t?(\d\d)(\d\d)(\d\d)", r"\1-\2-\3 \4:\5:\6")
        text = pc.replace_substring_regex(text, rf"^{_COMPACT_DAY}( |$)", r"\1-\2-\3\4")
    text = pc.replace_substring_regex(text, r"^(\d\d)(\d\d)(\d\d)( |$)", r"\1-\2-\3\4")
    return pc.if_else(pc.match_substring(text, ":"), text, pc.binary_join_element_wise(text, "0:00", " "))


def _extract(column: Column, text: pa.Array, pattern: str, wanted: str) -> pa.StructArray:
    parts = pc.extract_regex(text, pattern)
    if parts.null_count:
        raise column.unreadable(as_numpy(parts.is_null()), wanted)
    return parts


def _distinct(text: pa.Array) -> tuple[list[str], np.ndarray]:
    """The distinct strings, which are few enough to read in Python, and each row's index into them."""
    encoded = text.dictionary_encode()
    return encoded.dictionary.to_pylist(), as_numpy(encoded.indices)


def _time_of_day(
    column: Column, parts: pa.StructArray, *, last_hour: int
) -> tuple[Instants, pa.Array | None]:
    """The times as instants of the first day of 1970, and the years that follow them."""
    hour, minute, second = (
        as_numpy(pc.utf8_lpad(parts.field(name), 1, "0").cast(pa.int64()))
        for name in ("hour", "minute", "second")
    )
    fraction = pc.utf8_rpad(pc.utf8_slice_codeunits(parts.field("fraction"), 0, 9), 9, "0")
    texts, which = _distinct(parts.field("tail"))
    found = [_TAIL.fullmatch(text) for text in texts]
    half = np.array([(tail and tail["half"]) or "" for tail in found])[which]
    bad = np.array([tail is None for tail in found])[which]
    bad |= (hour > np.where(half == "", last_hour, 12)) | (minute > 59) | (second > 59)
    bad |= (hour == last_hour) & (minute + second > 0)  # 24:00 ends a day
    if bad.any():
        raise column.unreadable(bad, "date or time that can be read")
    tails = [tail for tail in found if tail]
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    bases, offsets = zip(*map(_zone, tails), strict=True)
    if (differs := np.array([base != bases[0] for base in bases])[which]).any():
        raise column.error(
            int(differs.argmax()),
            f"cannot be compared with {column.cell(0)!r} in row {column.rows[0]}: their time zones differ "
            "or one has none. Give every time an offset such as +01:00, or none of them.",
        )
    years = [tail["year"] or "" for tail in tails]
    ahead = np.array(offsets)[which]
    seconds = hour * 3600 + minute * 60 + second - ahead
    times = Instants(seconds, as_numpy(fraction.cast(pa.int64())), ahead, bases[0] == "utc")
    return times, pa.array(years).take(which) if any(years) else None


def _zone(tail: re.Match[str]) -> tuple[str | None, int]:
    """A base zone and the seconds by which a time is ahead of it. Only equal bases can be compared."""
    if tail["sign"]:
        offset = int(tail["hours"]) * 3600 + int(tail["minutes"] or 0) * 60
        return "utc", offset if tail["sign"] == "+" else -offset
    if tail["zone"] in _SUMMER_TIMES:
        return _SUMMER_TIMES[tail["zone"]], 3600
    return "utc" if tail["zone"] in ("z", "gmt") else tail["zone"], 0


def _days(column: Column, dates: pa.Array) -> dict[str, np.ndarray]:
    """Day numbers, under each order of day, month and year that fits every row."""
    texts, which = _distinct(dates)
    fields = [re.findall(r"\d+|[a-z]+", _strip_words(text)) for text in texts]
    chosen = column.source.dialect.date_order
    dotted = all(re.fullmatch(r"\d\d?\. ?\d\d?\. ?\d{4}\.?", text) for text in texts)
    tried = {
        order: np.array([_day(parts, order) for parts in fields])[which]
        for order in ([chosen] if chosen else DATE_ORDERS)
    }
    valid: dict[str, np.ndarray] = {}
    for order, days in tried.items():
        if days.all() and not any((days == other).all() for other in valid.values()):
            valid[order] = days
    if not valid:
        order = max(tried, key=lambda order: np.count_nonzero(tried[order]))
        wanted = f"date in the order {order}" if chosen or tried[order].any() else "date with a year"
        raise column.unreadable(tried[order] == 0, wanted)
    return {"dmy": valid["dmy"]} if dotted and "dmy" in valid else valid  # 01.03.2024 has the day first


def _strip_words(date: str) -> str:
    return re.sub(rf"^{WEEKDAY}|(?<=\d)(?:st|nd|rd|th)\b", "", date)


def _day(parts: list[str], order: str) -> int:
    """The number of a day, or 0 if the parts are no date. Parts that show their order overrule `order`."""
    if len(parts) != 3:
        return 0
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif re.match(MONTH, parts[0]):
        order = "mdy"
    elif re.match(MONTH, parts[1]) and (len(parts[2]) == 4 or order == "mdy"):
        order = "dmy"
    day, month, year = (parts[order.index(letter)] for letter in "dmy")
    if len(year) not in (2, 4) or len(day) > 2:
        return 0
    named = [number for number, name in enumerate(_MONTHS, 1) if len(month) > 2 and name.startswith(month)]
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) >= _FIRST_YEAR % 100 else 2000
        return datetime.date(century + int(year), named[0] if named else int(month), int(day)).toordinal()
    except (ValueError, OverflowError):
        return 0
