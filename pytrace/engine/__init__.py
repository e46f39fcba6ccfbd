"""The statistics: arrays in, arrays out. Nothing here knows of labels, pandas, xarray or files."""
