"""Reading and writing files: recordings, manifests, annotations and tables. It knows no problem."""
