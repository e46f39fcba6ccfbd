"""The statistics: arrays in, arrays out. "Eq. 4.2" and the like are in `docs/mathematics.md`."""
