"""From text to objects: the catalogue of names, SPECs and expressions."""
