"""Runs designs on one core with whichever mcstudy it finds, for benchmarks/release.py.

Each line of input is the JSON of [design, folder], and each line of output the seconds that the run took.
"""

import json
import sys
import time
import warnings

import mcstudy

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        settings, out = json.loads(line)
        began = time.perf_counter()
        mcstudy.run(mcstudy.Design(**settings), out=out, workers=1, progress=False)
        print(time.perf_counter() - began, flush=True)
