"""The engine: it plans the tasks of a grid, and runs those that the cache lacks in workers."""
