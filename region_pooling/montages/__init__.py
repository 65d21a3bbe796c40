"""One label for each recording, whatever cap it was recorded with."""
