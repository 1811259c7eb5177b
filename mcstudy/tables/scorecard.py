"""A scorecard as a table of one screen, as one sentence, and as plain rows."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from mcstudy.analysis.ranking import RankedMethod
from mcstudy.analysis.scorecard import Result, Score, Scorecard
from mcstudy.display.flags import VERDICTS
from mcstudy.display.labels import listing
from mcstudy.display.text_table import TextTable
from mcstudy.errors import counted

_CLAUSES: dict[Result, str] = {
    "wins": "beats every rival on",
    "ties": "cannot be told from the best on",
    "loses": "loses on",
    "liberal": "rejects valid models too often on",
    "unknown": "cannot be judged on",
    "left out": "does not apply to",
}


def scorecard_table(card: Scorecard, labels: Mapping[str, str], alpha: float) -> TextTable:
    """A row for each kind of data, and below them the sentence. `labels` name the methods by their ids."""
    rows = [
        [
            score.kind,
            *([] if card.method else [short_name(score.own, labels)]),
            _size(score.own),
            _power(score.own),
            marked_name(score.rival, labels),
            _power(score.rival),
            _gap(score),
        ]
        for score in card.scores
    ]
    if card.method:
        header = ["data", "size", "power", "best rival", "power", "gap [95% interval]"]
    else:
        header = ["data", "best test", "size", "power", "next best", "power", "gap [95% interval]"]
    notes = [key(card), *([sentence(card, labels)] if card.method else [])]
    if lacking := [score.kind for score in card.scores if score.own and score.own.has_many_missing]:
        notes.append(
            f"Many of the p-values are undefined or failed on {listing(lacking)}. Rates leave them out."
        )
    return TextTable(
        header, rows, title=title(card, labels, alpha), notes=notes, stub=1 if card.method else 2
    )


def title(card: Scorecard, labels: Mapping[str, str], alpha: float) -> str:
    subject = f"{labels[card.method.id]} against the best rival" if card.method else "The best tests"
    return f"{subject}, at alpha = {alpha:g}"


def key(card: Scorecard) -> str:
    """The number of replications, and what the marks beside sizes and rivals mean."""
    found = {entry.verdict for score in card.scores for entry in (score.own, score.rival) if entry}
    marks = ", ".join(f"{mark} {verdict}" for verdict, mark in VERDICTS.items() if verdict in found)
    return f"From {counted(card.replications, 'replication')}." + f" A test's size: {marks}." * bool(marks)


def sentence(card: Scorecard, labels: Mapping[str, str]) -> str:
    """Where the card's test wins and where it loses."""
    assert card.method
    clauses = [
        f"{words} {listing(kinds)}"
        for result, words in _CLAUSES.items()
        if (kinds := [score.kind for score in card.scores if score.result == result])
    ]
    if not any(score.result == "wins" for score in card.scores):
        clauses.insert(0, "wins nowhere")
    return f"Your {labels[card.method.id]}: it {'; '.join(clauses)}."


def scorecard_rows(cards: Sequence[Scorecard], labels: Mapping[str, str]) -> list[dict[str, Any]]:
    """The cards' numbers, with None for what is unknown."""
    return [
        {
            "cells": kind,
            "method": labels[method.id] if (method := own.method if own else card.method) else None,
            "size": own.size.rate if own and own.size else None,
            "verdict": own and own.verdict,
            "power": own and own.power.usable,
            "rival": rival and labels[rival.method.id],
            "rival_power": rival and rival.power.usable,
            **dict(zip(("gap", "gap_low", "gap_high"), gap or (None, None, None), strict=True)),
            "result": score.result,
        }
        for card in cards
        for score in card.scores
        for kind, own, rival, gap in [score]
    ]


def short_name(entry: RankedMethod | None, labels: Mapping[str, str]) -> str:
    """A built-in's label without its parameters' names, so that the table fits 80 columns."""
    return re.sub(r"\w+=(none|ignored)?", "", labels[entry.method.id]).strip() if entry else "-"


def marked_name(entry: RankedMethod | None, labels: Mapping[str, str]) -> str:
    """The short name, with the mark of the verdict on its size."""
    return short_name(entry, labels) + _mark(entry)


def _mark(entry: RankedMethod | None) -> str:
    return VERDICTS.get(entry.size.verdict, "") if entry and entry.size else ""


def _size(entry: RankedMethod | None) -> str:
    return f"{entry.size.rate:.3f}{_mark(entry)}" if entry and entry.size else "-"


def _power(entry: RankedMethod | None) -> str:
    return "-" if entry is None or entry.power.usable is None else f"{entry.power.usable:.2f}"


def _gap(score: Score) -> str:
    return "{:+.2f} [{:+.2f},{:+.2f}]".format(*score.gap) if score.gap else score.result
