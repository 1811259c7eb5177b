"""The tests that a pilot compares, where the user names none."""

from typing import Any

from mcstudy.contract import Shape

_MOST_TO_PERMUTE = 2000  # values; beyond, a power curve of the permutation test takes minutes


def candidates(shape: Shape, *, paired: bool, tolerance: float | None) -> list[dict[str, Any]]:
    """Blocks of a design: the test for dependent rows first, then those that take rows for independent."""
    pairing = {} if paired else {"paired": False}
    mean = {"replicates": "mean"} if shape.s > 1 else {}
    blocks: list[dict[str, Any]] = [{"use": "series_t", **pairing}]
    if shape.responses > 1:
        return [*blocks, {"use": "hotelling", **mean}] if paired else blocks
    blocks.append({"use": "paired_t" if paired else "welch", **mean})
    if paired and shape.s > 1:
        blocks.append({"use": "anova"})
    if paired and shape.values <= _MOST_TO_PERMUTE:
        blocks.append({"use": "permutation"})
    if tolerance is not None:
        blocks.append({"use": "tost", "tolerance": float(f"{tolerance:.6g}"), **pairing})
    return blocks
