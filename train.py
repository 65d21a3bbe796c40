#!/usr/bin/env python3
"""Train one model per subject. The same as `eegrid train`."""

from eegrid.cli.launch import launch

if __name__ == "__main__":
    launch("train")
