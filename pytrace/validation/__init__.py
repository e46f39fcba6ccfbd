"""Judging a model by fitting it to parts of a survey."""
