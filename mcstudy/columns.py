"""The names in a study's results that are not parameters."""

from collections.abc import Container

COUNTS = ("replications", "undefined", "failed", "rejections")
RATES = ("rate", "mcse", "ci_low", "ci_high")
# No parameter may take these. Columns that came after the first release give way instead: see `free_name`.
RESERVED = ("scenario", "method", "alpha", "estimand", *COUNTS, *RATES, "cell_id", "method_id")

TYPE_I_ERROR, POWER = "type I error", "power"

# The outputs of a method that have a meaning of their own, and what they estimate.
ESTIMATE_OUTPUTS = ("estimate", "se", "low", "high", "truth")
MEASURES = ("estimate", "bias", "empirical_se", "rmse", "model_se", "coverage", "width")

Z95 = 1.959963984540054  # intervals are at 95% unless they say otherwise


def free_name(name: str, taken: Container[str]) -> str:
    """A column that a factor's name has taken gets a trailing underscore."""
    while name in taken:
        name += "_"
    return name
