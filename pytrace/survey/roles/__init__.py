"""Which lines of a wide table hold counts, and which only describe the others.

A line is a row or a column. The members are the lines of counts: all samples, or all species. Any other line is an
annotation, such as a covariate among species, or a sequence's length among samples.
"""
