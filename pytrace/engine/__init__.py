"""The statistics: arrays in, arrays out. Numbers in brackets are equations of `docs/mathematics.md`."""
