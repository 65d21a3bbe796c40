"""Model files: their cards, the tags and pickles of their parts, and their older formats."""
