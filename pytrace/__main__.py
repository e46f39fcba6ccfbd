"""`python -m pytrace` is the command line."""

from pytrace.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
