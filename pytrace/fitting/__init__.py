"""From a Survey and a formula to a Fit."""

from pytrace.fitting.entry import fit

__all__ = ["fit"]
