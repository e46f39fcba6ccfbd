"""R's formula language: from text and a sample table to a design matrix. Nothing here runs user code."""

from pytrace.formula.design import Design, build_design

__all__ = ["Design", "build_design"]
