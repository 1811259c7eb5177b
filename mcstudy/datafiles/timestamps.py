"""Find a file's timestamps, which may be spread over several columns or lack their year.

Several columns are a date and a time, or a year with a month and day or with a day of the year, and perhaps
an hour. Their name is as in "date+time". In a column that is named like a date, 20231116, 2023320 and a
spreadsheet's day number such as 45246 are dates too. Dates such as 11/16 or Nov 16 take their year from the other file.
"""

import datetime
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles import dates
from mcstudy.datafiles.cells import GLANCE, MONTH, Column, NamedColumns, as_numpy, folded, matches, words

_DATE_WORDS = {"date", "day", "datetime", "timestamp", "datum", "fecha", "yyyymmdd", "ymd"}
_TIME_NAMES = {"time", "clock", "hour", "timeofday", "zeit", "uhrzeit", "heure", "hora", "tijd"}
_DURATION = re.compile("wait|dur|serv|talk|handl|hold|queue|elapsed|length|delay|respon|sojourn|dauer")
_DIGITS_AS_TIME = {r"^(\d\d?)$": r"\1:00", r"^(\d\d)(\d\d)$": r"\1:\2", r"^(\d\d)(\d\d)(\d\d)$": r"\1:\2:\3"}
_SERIAL_OF_1970 = 25_569
_PARTS = ({"year", "yr", "yyyy"}, {"month", "mnth", "mon", "mo", "mm"}, {"day", "dy", "dd"})
_DAY_OF_YEAR = {"doy", "dayofyear", "yday", "yearday", "jday", "julian", "julianday", "ordinalday"}
_WHOLE = r"^\d{1,4}(?:\.0+)?$"  # a part of a date, as pandas may write it
_ORDINAL = r"^((?:19|20)\d\d)-?([0-3]\d\d)$"  # 2023-091 or 2023091
_YEARLESS = (
    rf"(?i)^(\d\d?[-/]\d\d?|\d\d?\.\d\d?\.|\d\d?[-. ]*(?:{MONTH})[a-z]*|(?:{MONTH})[a-z]*[-. ]+\d\d?)"
    r"( +\d\d?:\d\d.*)?$"
)


def timestamp_names(data: NamedColumns) -> list[str]:
    """The name of each timestamp in the file. That of one in several columns is as in "date+time"."""
    found = [_with_time(data, name) for name in data.columns if _is_dated(data.heads[name])]
    if not found and (year := _part(data, _PARTS[0])) and (day := _day_columns(data, year)):
        found = [_with_time(data, "+".join([year, *day]))]
    return found


def _part(data: NamedColumns, names: set[str]) -> str | None:
    """The column of whole numbers that has one of these names."""
    return next(
        (name for name, head in data.heads.items() if "".join(words(name)) in names and _whole(head)), None
    )


def _day_columns(data: NamedColumns, year: str | None) -> list[str]:
    """The columns of the month and the day, or that of the day of the year, or none."""
    month, day = _part(data, _PARTS[1]), _part(data, _PARTS[2])
    if month and day:
        return [month, day]
    ordinal = _part(data, _DAY_OF_YEAR) or (day if year else None)
    if ordinal is None or (year and not matches(data.heads[year].text, r"^\d{4}").all()):
        return []
    days = _numbers(data.column(ordinal).text)
    days = days[~np.isnan(days)]
    return [ordinal] if days.min() >= 1 and (31 if ordinal == day else 0) < days.max() <= 366 else []


def day_of_year(data: NamedColumns) -> list[str]:
    """The column with the day of the year, if the file has one."""
    found = _day_columns(data, _part(data, _PARTS[0]))
    return found if len(found) == 1 else []


def _numbers(text: pa.Array) -> np.ndarray:
    """Whole numbers, with NaN for any other cell."""
    return as_numpy(pc.if_else(matches(text, _WHOLE), text, None).cast(pa.float64()))


def _from_ordinals(years: pa.Array, days: pa.Array) -> pa.Array:
    """Years and days of the year as ISO dates. A pair that is no date keeps its text, and is refused later."""
    year, day = (np.nan_to_num(_numbers(text)).astype(np.int64) for text in (years, days))
    start = (year - 1970).astype("datetime64[Y]")
    found = start.astype("datetime64[D]") + (day - 1)
    valid = (found.astype("datetime64[Y]") == start) & (year > 0)
    return pc.if_else(valid, pa.array(found).cast(pa.large_string()), _joined([years, days], "-"))


def with_years(data: NamedColumns, other: NamedColumns, responses: list[str]) -> Column | None:
    """The column that completes dates without a year, if the `other` file's dates lie within twelve months.

    It is the column of dates with the years written in, or a new column of years. Each date gets the year
    that puts it into those twelve months.
    """
    written = [name for name, head in data.heads.items() if _is_yearless(head)][:1]
    parts = written or ([] if data.find("year") else _day_columns(data, None))
    if not parts or set(parts) & set(responses) or _stamps_with_years(data):
        return None
    if (start := _start_of_twelve_months(other)) is None:
        return None
    cells = data.column(parts[0])
    if written:
        years = _years(cells, _year_written_in(cells.text, pa.repeat("2000", len(cells))), start)
        return replace(cells, text=_year_written_in(cells.text, pa.array(years).cast(pa.string())))
    numbers = [_numbers(data.column(part).text) for part in parts]
    if len(parts) == 1:
        years = start.year + (numbers[0] < start.timetuple().tm_yday)
        years -= (numbers[0] == 366) * (years % 4)  # as for 29 February
    else:
        years = _year_of(100 * numbers[0] + numbers[1], start)
    return replace(cells, name="year", text=pa.array(years).cast(pa.large_string()))


def _is_yearless(head: Column) -> bool:
    """Pairs of numbers such as 3-4 are dates only with a time, or under a name such as "date"."""
    named = _DATE_WORDS.intersection(words(head.name)) or matches(head.text, r"[:a-zA-Z]|^\d\d/\d\d$").all()
    return bool(named and matches(head.text, f"{_YEARLESS}|^$").all() and head.cell(0))


def _stamps_with_years(data: NamedColumns) -> list[str]:
    yearless = {name for name, head in data.heads.items() if _is_yearless(head)}
    return [name for name in timestamp_names(data) if not yearless & {name, *name.split("+")}]


def _start_of_twelve_months(data: NamedColumns) -> datetime.date | None:
    """The first day of twelve months that hold all the file's dates, or None if none do.

    They are a calendar year if possible, and otherwise have the dates in their middle.
    """
    for name in _stamps_with_years(data)[:1]:
        cells = timestamp_cells(data, name)
        found = dates.readings(cells.take(np.flatnonzero(matches(cells.text, r"\d"))))
        clock = min((each.clock for each in found.values()), key=np.ptp).astype("datetime64[s]")
        first, last = clock.min().item(), clock.max().item()
        if first.year == last.year:
            return datetime.date(first.year, 1, 1)
        if (last.year - 1, *last.timetuple()[1:6]) < first.timetuple()[:6]:
            return first.date() - datetime.timedelta(max(364 - (last - first).days, 0) // 2)
    return None


def _year_written_in(text: pa.Array, years: pa.Array) -> pa.Array:
    """Such as "01/31/2023 24:00" from "01/31 24:00". Cells that are no dates stay as they are."""
    day, time = (pc.replace_substring_regex(text, _YEARLESS, group) for group in (r"\1", r"\2"))
    day = pc.replace_substring_regex(day, r"([^.])$", r"\1/")
    parts = (part.cast(pa.large_string()) for part in (day, years, time, pa.scalar("")))
    return pc.if_else(matches(text, _YEARLESS), pc.binary_join_element_wise(*parts), text)


def _years(cells: Column, in_leap_year: pa.Array, start: datetime.date) -> np.ndarray:
    """The year of each written day. Days and months that could be swapped must get the same years either way."""
    rows = np.flatnonzero(matches(cells.text, _YEARLESS))
    days = replace(cells, text=pc.replace_substring_regex(in_leap_year, r" +\d\d?:.*", "")).take(rows)
    found = dates.readings(days)
    years = np.full((len(found), len(cells)), start.year)
    for each, reading in zip(years, found.values(), strict=True):
        each[rows] = _year_of(
            as_numpy(pc.strftime(pa.array(reading.clock, pa.timestamp("s")), "%m%d").cast(pa.int64())), start
        )
    if (years != years[0]).any():
        raise dates.ambiguous(cells.take(rows), found)
    return years[0]


def _year_of(days: np.ndarray, start: datetime.date) -> np.ndarray:
    """For days written as 1231, the year in which each falls within twelve months from `start`."""
    years = start.year + (days < 100 * start.month + start.day)
    return years - (days == 229) * (years % 4)  # in other years than leap years, 29 February has no partner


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
    if len(parts) == 2 and _whole(parts[0].head(1)) and "".join(words(parts[1].name)) in _PARTS[1]:
        # A month stands for its first day.
        parts.append(replace(parts[1], text=pa.repeat("1", len(parts[1]))))
    ordinal = _whole(parts[0].head(1)) and "".join(words(parts[1].name)) in _DAY_OF_YEAR | _PARTS[2]
    count = 2 if ordinal else 3 if len(parts) > 2 else 1
    texts = [pc.replace_substring_regex(part.text, r"^(\d+)\.0+$", r"\1") for part in parts[:count]]
    text = _from_ordinals(*texts) if ordinal else _joined(texts, "-")
    if len(parts) > count:
        day, time = text, parts[-1].text
        if pc.any(pc.match_substring(day, ":")).as_py():
            day = pc.replace_substring_regex(day, r"[ T]00:00(?::00(?:\.0+)?)?$", "")
        if not pc.all(pc.match_substring(time, ":")).as_py():
            time = pc.utf8_lpad(time, 4, "0") if folded(parts[-1].name) == "hhmm" else time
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


def _holds_ordinals(head: Column) -> bool:
    return bool(_DATE_WORDS.intersection(words(head.name)) and matches(head.text, _ORDINAL).all())


def _spelled_out(cells: Column) -> Column:
    """Ordinal dates and a spreadsheet's day numbers as ISO dates. Other cells stay as they are."""
    if _holds_ordinals(cells.head(GLANCE)):
        parts = (pc.replace_substring_regex(cells.text, _ORDINAL, group) for group in (r"\1", r"\2"))
        return replace(cells, text=_from_ordinals(*parts))
    if not (holds_serials(cells.head(GLANCE)) and holds_serials(cells)):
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
    if dates.holds_dates(head) or holds_serials(head) or _holds_ordinals(head):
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
    return bool(matches(head.text, _WHOLE).all())


def _holds_digit_times(head: Column) -> bool:
    """Whole hours, or times such as 0930, in a column that is named for them."""
    if folded(head.name) in ("hour", "hr"):
        return bool(matches(head.text, "^(?:[01]?[0-9]|2[0-4])$").all())
    text = pc.utf8_lpad(head.text, 4, "0") if folded(head.name) == "hhmm" else head.text
    padded = matches(text, r"^(?:(?:[01]\d|2[0-3])[0-5]\d|2400)(?:[0-5]\d)?$").all()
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
