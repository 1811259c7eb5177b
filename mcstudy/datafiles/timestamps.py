"""Find a file's timestamps, which may be spread over several columns."""

import re
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles import dates
from mcstudy.datafiles.cells import Column, NamedColumns, folded, matches, words

_DATE_WORDS = {"date", "day", "datetime", "timestamp", "datum", "fecha", "yyyymmdd", "ymd"}
_TIME_NAMES = {"time", "clock", "hour", "timeofday", "zeit", "uhrzeit", "heure", "hora", "tijd"}
_DURATION = re.compile("wait|dur|serv|talk|handl|hold|queue|elapsed|length|delay|respon|sojourn|dauer")
_DIGITS_AS_TIME = {r"^(\d\d?)$": r"\1:00", r"^(\d\d)(\d\d)$": r"\1:\2", r"^(\d\d)(\d\d)(\d\d)$": r"\1:\2:\3"}
_SERIAL_OF_1970 = 25_569
_PARTS = ({"year", "yr", "yyyy"}, {"month", "mnth", "mon", "mo", "mm"}, {"day", "dy", "dd"})


def timestamp_names(data: NamedColumns) -> list[str]:
    """The name of each timestamp in the file. That of one in several columns is as in "date+time"."""
    found = [_with_time(data, name) for name in data.columns if _is_dated(data.heads[name])]
    parts = [next((name for name in data.columns if folded(name) in part), "") for part in _PARTS]
    if not found and all(parts) and all(_whole(data.heads[name]) for name in parts):
        found = [_with_time(data, "+".join(parts))]
    return found


def timestamp_of(data: NamedColumns, name: str) -> str | None:
    """The timestamp that a column is, or is a part of."""
    own = data.find(name)
    if own is None:
        parts = [data.find(part.strip()) for part in name.split("+")]
        return "+".join(filter(None, parts)) if len(parts) > 1 and all(parts) else None
    if _is_dated(data.heads[own]):
        return _with_time(data, own)
    days = [other for other in data.columns if _holds_days(data.heads[other])]
    if dates.holds_clock_times(data.heads[own]) and days:
        before = [day for day in days if data.columns.index(day) < data.columns.index(own)]
        return f"{(before or days[:1])[-1]}+{own}"
    return None


def timestamp_cells(data: NamedColumns, name: str) -> Column:
    """The text of a timestamp. It is empty where one of its parts is."""
    if data.find(name) is not None:
        return _spelled_out(data.column(name))
    parts = [_spelled_out(data.column(part)) for part in name.split("+")]
    count = 3 if len(parts) > 2 else 1
    text = _joined([part.text for part in parts[:count]], "-")
    if len(parts) > count:
        day, time = text, parts[-1].text
        if pc.any(pc.match_substring(day, ":")).as_py():
            day = pc.replace_substring_regex(day, r"[ T]00:00(?::00(?:\.0+)?)?$", "")
        if not pc.all(pc.match_substring(time, ":")).as_py():
            for digits, clock in _DIGITS_AS_TIME.items():
                time = pc.replace_substring_regex(time, digits, clock)
        text = _joined([day, time], " ")
    return replace(parts[0], name=name, text=text)


def holds_serials(head: Column) -> bool:
    """Whether a column named like a date holds a spreadsheet's day numbers, from 1968 to 2064."""
    named = {"date", "datetime", "datum", "fecha"}.intersection(words(head.name))
    return (
        bool(named)
        and bool(matches(head.text, r"^(?:(?:2[5-9]|[345]\d)\d{3}(?:[.,]\d+)?)?$").all())
        and bool(head.cell(0))
    )


def _spelled_out(cells: Column) -> Column:
    if not (holds_serials(cells.head(50)) and holds_serials(cells)):
        return cells
    days = pc.replace_substring(pc.if_else(pc.equal(cells.text, ""), None, cells.text), ",", ".").cast(
        pa.float64()
    )
    milliseconds = pc.round(pc.multiply(pc.subtract(days, _SERIAL_OF_1970), 1000.0 * dates.DAY)).cast(
        pa.int64()
    )
    return replace(cells, text=milliseconds.cast(pa.timestamp("ms")).cast(pa.large_string()).fill_null(""))


def _joined(texts: list[pa.Array], mark: str) -> pa.Array:
    holes = [pc.if_else(pc.equal(text, ""), None, text).cast(pa.large_string()) for text in texts]
    return pc.binary_join_element_wise(*holes, pa.scalar(mark, pa.large_string())).fill_null("")


def _is_dated(head: Column) -> bool:
    """Digits alone, as in 20240131, are dates only where the column's name or the date order says so."""
    if dates.holds_dates(head) or holds_serials(head):
        return True
    named, ordered = bool(_DATE_WORDS.intersection(words(head.name))), head.source.dialect.date_order
    if named and ordered and matches(head.text, r"^\d{6}$").all():
        return True
    return (named or ordered == "ymd") and dates.holds_compact_dates(head)


def _holds_days(head: Column) -> bool:
    timed = matches(head.text, r"^\d{5}[.,]\d*[1-9]|\d:\d|\d{6}T?\d{6}") & ~matches(
        head.text, r"[ T]00:00(?::00(?:\.0+)?)?$"
    )
    return _is_dated(head) and not timed.any()


def _whole(head: Column) -> bool:
    return bool(matches(head.text, r"^\d{1,4}$").all())


def _holds_digit_times(head: Column) -> bool:
    """Whole hours, or times such as 0930, in a column that is named for them."""
    if folded(head.name) in ("hour", "hr"):
        return bool(matches(head.text, "^(?:[01]?[0-9]|2[0-4])$").all())
    padded = matches(head.text, r"^(?:[01]\d|2[0-3])[0-5]\d(?:[0-5]\d)?$").all()
    return folded(head.name) in (*_TIME_NAMES, "hhmm", "hhmmss") and bool(padded) and len(head) > 4


def _with_time(data: NamedColumns, day: str) -> str:
    """Join a column of days to its column of times: the next one, or the one named so, but no duration."""
    if day in data.columns and not _holds_days(data.heads[day]):
        return day
    clocks = [
        name
        for name, head in data.heads.items()
        if (dates.holds_clock_times(head) and not _DURATION.search(name.lower())) or _holds_digit_times(head)
    ]
    place = data.columns.index(day if day in data.columns else day.rpartition("+")[2])
    following = [name for name in clocks if data.columns.index(name) == place + 1]
    chosen = following or [name for name in clocks if folded(name) in _TIME_NAMES] or clocks
    return f"{day}+{chosen[0]}" if len(chosen) == 1 else day
