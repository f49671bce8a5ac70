"""Matrices that share their columns, as PARAFAC2 fits them."""
