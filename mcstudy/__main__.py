"""`python -m mcstudy`."""

from mcstudy.cli import main

if __name__ == "__main__":
    main()
