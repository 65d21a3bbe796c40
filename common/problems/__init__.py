"""A problem is a loader, a splitter, a scoring and a writer. These are the general ones."""
