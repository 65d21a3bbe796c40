"""Classifiers and regressors: how they are named, fitted, asked and blended."""
