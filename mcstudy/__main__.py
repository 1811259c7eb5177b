"""`python -m mcstudy`."""

import os
import sys

if __name__ == "__main__":
    # Python puts the working folder first, where a user's queue.py would hide the standard library's.
    if sys.path[0] == os.getcwd():  # noqa: PTH109 (pathlib imports modules that could be hidden)
        sys.path.append(sys.path.pop(0))
    from mcstudy.cli import main

    main()
