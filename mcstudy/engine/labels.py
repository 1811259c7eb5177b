"""A new label on a user's function keeps its stored results.

A function's id holds its name in results, which a label replaces, though no number depends on it. So the id
under the new name becomes an alias of the stored one.
"""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from mcstudy.design.definition import as_stored
from mcstudy.design.grid import Grid
from mcstudy.engine.older_releases import Aliases, stored_fingerprints
from mcstudy.functions.function import FunctionAdapter
from mcstudy.store.manifest import in_id, stored_manifest


def with_new_labels(aliases: Aliases, folder: Path, grid: Grid, id_of: Callable[..., str]) -> Aliases:
    """The aliases, with one for each cell or method that the folder holds under another label.

    `id_of` takes a cell or method, the seed, the aliases and, optionally, a name in place of its own.
    """
    parts = [part for part in (*grid.cells, *grid.methods) if isinstance(part, FunctionAdapter)]
    if not parts or (stored := stored_manifest(folder)) is None:
        return aliases
    earlier = _earlier_names(stored.design, as_stored(grid.design))
    if not aliases and all(names <= {name} for name, names in earlier.items()):
        return aliases
    aliases, seed = dict(aliases), grid.design.seed
    of_code = {old: new for old, new in aliases.items() if new in map(in_id, stored.fingerprints.values())}
    own = {id_of(part, seed, of_code): part for part in parts}
    free = ({cell.id for cell in stored.cells} | {method.id for method in stored.methods}) - own.keys()
    taken, known = set(own), set(stored.fingerprints.values())
    for hashed, part in own.items():
        if aliases.get(hashed) in taken:  # the design now has the function under both labels
            del aliases[hashed]
        unedited = all(known & {text, in_id(text)} for text in stored_fingerprints(part, aliases).values())
        if hashed not in aliases and part.use in earlier and unedited:
            ids = (id_of(part, seed, aliases, name) for name in sorted(earlier[part.use]))
            if found := next((each for each in ids if each in free and each not in taken), None):
                aliases[hashed] = found
        taken.add(aliases.get(hashed, hashed))
    return aliases


def _earlier_names(before: dict, now: dict) -> dict[str, set[str]]:
    """For each name in today's design that the earlier one lacks, the names that its function had there."""
    found: dict[str, set[str]] = defaultdict(set)
    for key in ("scenarios", "methods"):
        old, new = (
            {(str(block.get("label", block["use"])), str(block["use"])) for block in design[key]}
            for design in (before, now)
        )
        for name, use in new - old:
            found[name] |= {other for other, same in old if same == use}
    return dict(found)
