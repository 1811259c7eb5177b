"""Kleijnen, Cheng and Bettonvil (2000): six bootstrap tests on the M/M/1 queue."""

from mcstudy.display.text_table import TextTable
from mcstudy.published.agreement import Compared, PlacedRate, Regenerated, marked, rate_table
from mcstudy.published.paper import Findings, Runner, printed_numbers
from mcstudy.published.printed_file import PrintedNumber

TITLE = "Kleijnen, Cheng and Bettonvil (2000)"

_FACTORS = ("method", "k", "s", "rho_model", "statistic", "b")
_TABLES = {
    "2": ("Table 2. Type I error, b = 1,000", ("k", "s")),
    "3": ("Table 3. Power, b = 1,000", ("s", "k", "rho_model")),
    "4": ("Table 4. Type I error, b = 19", ("k", "s")),
}
_SETTING = "M/M/1 with rho = 1, n = 10 and alpha = 0.10. At s = 1, T1 is Kleijnen's F test on logarithms."
_MISPRINT = "The entries printed for s = 2, k = 10 are those of s = 10, k = 10, digit for digit."


def reproduce(run: Runner) -> Findings:
    printed = printed_numbers("kleijnen-cheng-bettonvil")
    studies = {
        name: Regenerated(run(f"kleijnen-cheng-bettonvil-{name}"), _FACTORS)
        for name in ("size", "power", "readings", "four-replicates", "majority")
    }
    pairs = [
        (number, _compare(number, studies["power" if number.table == "3" else "size"])) for number in printed
    ]
    tables = {}
    for table, (title, down) in _TABLES.items():
        own = [(number, compared) for number, compared in pairs if number.table == table]
        notes = [_SETTING, _MISPRINT] if table == "3" else [_SETTING]
        tables[f"table-{table}"] = rate_table(title, down, _placed(own, down), notes)
    tables["short-subruns"] = _short_subruns(printed, studies["majority"])
    tables["other-readings"] = _other_readings(pairs, studies["readings"], studies["four-replicates"])
    return Findings([compared for _, compared in pairs], tables)


def _placed(pairs: list[tuple[PrintedNumber, Compared]], down: tuple[str, ...]) -> list[PlacedRate]:
    return [
        PlacedRate(
            tuple(number.levels[name] for name in down),
            (number.levels["statistic"],),
            number.printed,
            compared,
        )
        for number, compared in pairs
    ]


def _is_f_test(number: PrintedNumber) -> bool:
    return (number.levels["s"], number.levels["statistic"]) == ("1", "T1")


def _compare(number: PrintedNumber, ours: Regenerated) -> Compared:
    levels = number.levels | {"method": "kleijnen" if _is_f_test(number) else "bootstrap"}
    cell = f"k = {levels['k']}, s = {levels['s']}, rho_model = {float(levels['rho_model']):g}, {levels['statistic']}"
    return ours.compare(number._replace(levels=levels), cell)


def _short_subruns(printed: list[PrintedNumber], majority: Regenerated) -> TextTable:
    """The reading that fits k = 10, on all the rates that it bears on but the misprinted ones."""
    pairs = [
        (number, _compare(number, majority))
        for number in printed
        if number.levels["k"] == "10"
        and number.levels["s"] != "1"
        and (number.table, number.levels["s"]) != ("3", "2")
    ]
    down = ("table", "s", "rho_model")
    title = "Another reading of the rates at k = 10, which does not count towards agreement"
    reading = (
        'The response is the waiting time. Tables 2 and 3 have combine = "majority", and Table 4 has '
        'combine = "last". Table 3 at s = 2 is left out as a misprint.'
    )
    return rate_table(title, down, _placed(pairs, down), [reading])


def _other_readings(
    pairs: list[tuple[PrintedNumber, Compared]], readings: Regenerated, four_replicates: Regenerated
) -> TextTable:
    """Each reading on all the type I errors that it bears on, whether or not it helps there."""
    rows = []
    for number, ours in pairs:
        levels = number.levels
        if number.table == "3":
            continue
        if _is_f_test(number):
            reading, other = 'transform = "none"', _compare(number, readings)
        elif (number.table, levels["s"]) == ("4", "2"):
            reading, other = 'combine = "last"', _compare(number, readings)
        elif levels["s"] == "5":
            reading, other = "s = 4", _compare(number._replace(levels=levels | {"s": "4"}), four_replicates)
        else:
            continue
        labels = [reading, *(levels[name] for name in ("table", "k", "s", "statistic"))]
        rows.append([*labels, number.printed, *(marked(each, number.printed) for each in (ours, other))])
    return TextTable(
        ["other reading", "table", "k", "s", "statistic", "printed", "ours", "other"],
        sorted(rows, key=lambda row: row[0]),
        title="Other readings of Tables 2 and 4, which do not count towards agreement",
        notes=["A * marks each rate that does not agree with the printed one."],
        stub=5,
    )
