"""Pages that work offline: the report and the taxonomic wheel."""
