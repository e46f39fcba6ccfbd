"""Print the table of docs/verification.md: python -m verification [ROW ...] [--runs N]."""

from verification.running import main

main()
