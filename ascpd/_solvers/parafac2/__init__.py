"""The solver of PARAFAC2."""
