"""Lineages, such as "Fungi;Ascomycota;Pezizomycetes", and the ranks of the taxa in them."""
