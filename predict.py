#!/usr/bin/env python3
"""Write a submission, training first if need be. The same as `eegrid predict`."""

from eegrid.cli.launch import launch

if __name__ == "__main__":
    launch("predict")
