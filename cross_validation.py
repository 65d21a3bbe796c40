#!/usr/bin/env python3
"""Rank pipelines and classifiers. The same as `eegrid cv`."""

from eegrid.cli.launch import launch

if __name__ == "__main__":
    launch("cv")
