"""Pythran source for the catalogue: the size, mass, centre and spread of each group."""
