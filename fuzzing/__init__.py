"""A search for input that breaks a parser. `docs/development.md` says how to run it."""
