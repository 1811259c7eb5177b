"""Short names that tell a study's methods and cells apart, by what varies among them.

While a `Wording` is in use, the author's own labels take the place of ours.
"""

import contextlib
import contextvars
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from mcstudy.parameters import level_text
from mcstudy.store.manifest import CellRecord, MethodRecord

_GREEK = {
    **{"alpha": "α", "beta": "β", "gamma": "γ", "delta": "δ", "epsilon": "ε", "theta": "θ", "kappa": "κ"},
    **{"lambda": "λ", "mu": "μ", "nu": "ν", "rho": "ρ", "sigma": "σ", "tau": "τ", "phi": "φ"},
}
_MOST_WORDS = 20  # that a sentence lists
_SUBSCRIPTS = {"x": "ₓ", "y": "ᵧ", **dict(zip("0123456789", "₀₁₂₃₄₅₆₇₈₉", strict=True))}


class Wording(NamedTuple):
    """How an author wants a table or figure to read."""

    names: Mapping[str, str] = {}  # labels of factors and measures, and of methods by their name or label
    levels: Mapping[tuple[str, Any], str] = {}  # by factor and level
    percent: bool = False  # whether shares are percentages

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        token = _wording.set(self)
        try:
            yield
        finally:
            _wording.reset(token)


_wording: contextvars.ContextVar[Wording] = contextvars.ContextVar("wording")


def wording() -> Wording:
    """The one in use."""
    return _wording.get(None) or Wording()


def greek(name: str) -> str:
    """A parameter as the papers write it: "rho" is "ρ", "mu_y" is "μᵧ", "rho_model" is "ρ (model)"."""
    if name in wording().names:
        return wording().names[name]
    stem = name.removesuffix("_model")
    found = re.fullmatch(r"([a-z]+?)(?:_([xy])|_?(\d))?", stem)
    if not found or found[1] not in _GREEK:
        return name
    symbol = _GREEK[found[1]] + _SUBSCRIPTS.get(found[2] or found[3], "")
    return symbol if stem == name else f"{symbol} (model)"


def setting(name: str, level: Any, *, symbols: bool = False) -> str:
    """A parameter at a level, as in "rho = 0.6", or with `symbols` "ρ = 0.6"."""
    text = level_label(name, level, None if symbols else level_text(level))
    is_bare = name == "estimand" or not (factor := factor_text(name, symbols=symbols))
    return text if is_bare else f"{factor} = {text}"


def level_label(name: str, level: Any, usual: str | None = None) -> str:
    """The author's label for a factor's level, or else the usual text, by default the brief one."""
    own = wording().levels.get((name, level)) if isinstance(level, str | int | float | tuple) else None
    return own if own is not None else brief(level) if usual is None else usual


def factor_text(name: str, *, symbols: bool = False) -> str:
    return greek(name) if symbols else wording().names.get(name, name)


def listing(words: Sequence[str]) -> str:
    """As in "a, b and c", cut short if there are many."""
    if len(words) > _MOST_WORDS + 1:
        words = [*words[:_MOST_WORDS], f"{len(words) - _MOST_WORDS:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def size_noun(cells: Sequence[CellRecord]) -> str:
    """What to call a cell that gives a type I error. For a test of equivalence, say, its model is not valid."""
    return "valid cell" if all(cell.valid for cell in cells) else "null cell"


def joined(*parts: str) -> str:
    """The parts that are not empty, with commas between them."""
    return ", ".join(filter(None, parts))


def brief(level: Any) -> str:
    """A level for a reader, where a computed number does without its last digits."""
    text = level_text(level)
    return f"{level:.7g}" if isinstance(level, float) and len(text) > 15 else text


def level_texts(levels: Sequence[Any]) -> dict[Any, str]:
    """By level: its brief text, unless that would make two levels look alike."""
    short = {level: brief(level) for level in levels if level is not None}
    return short if len(set(short.values())) == len(short) else {level: level_text(level) for level in short}


def varying(records: Sequence[CellRecord] | Sequence[MethodRecord]) -> list[str]:
    """The parameters that differ among records of one scenario or method.

    A twin such as `rho_model` that always equals its real parameter is left out.
    """
    levels = [record.parameters for record in records]
    names = dict.fromkeys(itertools.chain.from_iterable(levels))
    return [
        name
        for name in names
        if any(each.get(name) != levels[0].get(name) for each in levels) and not follows(name, levels)
    ]


def follows(name: str, levels: Sequence[Mapping[str, Any]]) -> bool:
    """Whether `name` is a twin that equals its real parameter throughout."""
    real = name.removesuffix("_model")
    return real != name and all(each.get(name) == each.get(real) for each in levels)


def unspoken(cells: Sequence[CellRecord]) -> set[str]:
    """The twins that mostly equal their real parameter, so that a figure names them only where they differ."""
    names = {name for cell in cells for name in cell.parameters}
    twins = (name for name in names if name.endswith("_model"))
    return {name for name in twins if 2 * sum(follows(name, [c.parameters]) for c in cells) > len(cells)}


def method_labels(methods: Sequence[MethodRecord]) -> dict[str, str]:
    """By method id: "kleijnen", "bootstrap T4", "bootstrap T4 b=199"."""
    labels, own = {}, wording().names
    for use in dict.fromkeys(method.method for method in methods):
        family = [method for method in methods if method.method == use]
        names = varying(family)
        for name_all in (False, True):
            for method in family:
                levels = {name: method.parameters[name] for name in names if name in method.parameters}
                bare = {name for name, level in levels.items() if _speaks(level) and not name_all}
                usual = [v if n in bare else f"{n}={level_text(v)}" for n, v in levels.items()]
                words = (
                    ("" if name in bare else f"{factor_text(name)}=")
                    + level_label(name, level, level_text(level))
                    for name, level in levels.items()
                )
                whole = own.get(" ".join([use, *usual]))
                labels[method.id] = whole or " ".join([own.get(use, use), *words]).strip()
            if len({labels[method.id] for method in family}) == len(family):
                break
    return {method.id: labels[method.id] for method in methods}


def _speaks(level: Any) -> bool:
    """Whether a level is understood without its parameter's name."""
    return isinstance(level, str) and level not in ("", "none")


def cell_labels(cells: Sequence[CellRecord], *, symbols: bool = False) -> dict[str, str]:
    """By cell id: "rho = 0.6, mu_y = 0.1", after the scenario's name if nothing else or it too varies."""
    scenarios = dict.fromkeys(cell.scenario for cell in cells)
    names = {use: varying([cell for cell in cells if cell.scenario == use]) for use in scenarios}
    quiet = {use: unspoken([c for c in cells if c.scenario == use]) if symbols else () for use in scenarios}
    labels = {}
    for cell in cells:
        own = names[cell.scenario]
        present = [name for name in own if name in cell.parameters]
        spoken = [n for n in present if not (n in quiet[cell.scenario] and follows(n, [cell.parameters]))]
        words = [setting(name, cell.parameters[name], symbols=symbols) for name in spoken or present]
        words = words or [f"no {name}" for name in own[:1]]
        if len(scenarios) > 1 or not words:
            words.insert(0, level_label("scenario", cell.scenario))
        labels[cell.id] = ", ".join(words)
    return labels
