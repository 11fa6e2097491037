"""Kernels for the catalogue, which gives the size, mass, centre and spread of each group."""
