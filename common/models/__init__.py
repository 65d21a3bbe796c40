"""Classifiers, and the model files that training makes of them."""
