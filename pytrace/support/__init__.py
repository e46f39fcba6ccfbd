"""Helpers that know no statistics: checks of arguments, files, progress bars and text."""
