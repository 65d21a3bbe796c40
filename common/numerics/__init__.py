"""Compiled mathematics for the general steps. Importing this package does not import numba."""
