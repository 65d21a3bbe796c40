"""The mathematics of the general steps. Importing the package itself does not import numba."""
