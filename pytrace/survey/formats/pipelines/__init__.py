"""Wide tables as particular programs write them.

Each module has `read(table, request)`, which gives None for a table that is not of its format.
"""
