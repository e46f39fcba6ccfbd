"""How well a fit describes its own samples."""
