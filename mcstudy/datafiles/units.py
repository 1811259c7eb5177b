"""Tell a row of units from a row of names or of data."""

import re

from mcstudy.datafiles.cells import MISSING, is_value

_UNIT = (
    r"[nµμumcdhkmg]?(?:s|m|g|l|w|wh|j|v|a|pa|hz|b|bit|mol|n|t)|secs?|seconds?|mins?|minutes?|h|hrs?|hours?"
    r"|d|days?|wk|weeks?|months?|y|yr|years?|ft|in|mi|lbs?|cfs|cms|mph|kph|pp[mb]|psi|bar|k|°[cf]?|deg ?[cf]?"
    r"|%|pct|percent|share|fraction|ratio|count|number|pcs|units?|usd|eur|gbp|[$€£]|bytes?|smp|avg|tot|ts|rn"
    r"|calls|jobs|customers|persons|people|vehicles|veh|items|utc|date|text|[ymdhs]{2,4}(?:[-/.: ][ymdhs]{2,4})+"
)
_POWER = r"(?:\^?-?[123]|[²³]|⁻[¹²³])?"
_UNITS = re.compile(
    rf"(?:in |1/)?(?:{_UNIT}){_POWER}(?:(?: ?[/*·.] ?| per | )(?:{_UNIT}){_POWER})*"
    r"|\[.*\]|\(\D.*\)"
    r"|\d{1,3}[sdn]",  # widths and types, in the RDB files of the US Geological Survey
    re.IGNORECASE,
)


def is_units(row: list[str], numeric: set[int]) -> bool:
    """Whether a row holds units, and no values, above the `numeric` columns."""
    cells = [cell for at, cell in enumerate(row) if at in numeric and cell.lower() not in MISSING]
    if not cells or any(map(is_value, cells)):
        return False
    if all(re.fullmatch(r"\d+[sdn]", cell) for cell in cells):  # but 12s alone is a value with its unit
        return len(cells) > 1 and any(cell.endswith("n") for cell in cells)
    return 2 * sum(_UNITS.fullmatch(cell) is not None for cell in cells) > len(cells)
