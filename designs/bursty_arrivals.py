"""Write bursty-arrivals.csv beside this file: 2,000 made-up timestamps for the design trace-queue.

Calm spells, with an arrival every 10 s, alternate with bursts, with one every second. After each
arrival the spell ends with probability 0.02.
"""

import math
import random
from datetime import datetime, timedelta
from pathlib import Path


def trace():
    uniform = random.Random(8).random  # Python keeps this sequence the same in every version
    time, burst, lines = datetime(2024, 1, 1, 9), False, ["timestamp"]
    for _ in range(2000):
        mean_gap = 1_000 if burst else 10_000
        time += timedelta(milliseconds=round(-mean_gap * math.log(1 - uniform())))
        lines.append(time.isoformat(" ", "milliseconds"))
        burst ^= uniform() < 0.02
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("bursty-arrivals.csv").write_text(trace(), newline="\n")
