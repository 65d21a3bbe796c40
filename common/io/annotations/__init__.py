"""Annotations: what happened in a recording, and when.

`files` reads any file of them into an `AnnotationFile`, with its times as the file counts them.
`origins` turns those into seconds from a recording's start, and `reader` serves the problems.
"""
