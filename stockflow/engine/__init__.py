"""Compiled kernels, and the ensembles that drive them."""
