"""The columns of a study's summary that are not parameters, whose names no parameter may take."""

COUNTS = ("replications", "undefined", "failed", "rejections")
RATES = ("rate", "mcse", "ci_low", "ci_high")
RESERVED = ("scenario", "method", "alpha", "estimand", *COUNTS, *RATES, "cell_id", "method_id")

TYPE_I_ERROR, POWER = "type I error", "power"
