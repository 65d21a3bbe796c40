"""A model that answers as the signal arrives."""
