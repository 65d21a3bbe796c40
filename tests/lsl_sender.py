"""Send a recording through Lab Streaming Layer: python -m tests.lsl_sender FILE.npz FIRST STOP

LSL's ports listen on all interfaces, so this refuses to run where there is any but the loopback.
The file has `signals`, `rate`, `cues` and the timestamp `zero` of its first sample.
"""

import socket
import sys

import numpy as np

from common.live.lsl import Lsl


def check_loopback_alone():
    if (names := [name for _, name in socket.if_nameindex()]) != ["lo"]:
        sys.exit(f"LSL may only run in a network namespace with the loopback alone, not {names}.")


def main(file, first, stop):
    check_loopback_alone()
    Lsl(on_network=False)
    import pylsl

    data = np.load(file)
    signals, rate_hz, zero_s = data["signals"], float(data["rate"]), float(data["zero"])
    info = pylsl.StreamInfo("amplifier", "EEG", len(signals), rate_hz, "double64", "simulated")
    info.set_channel_labels(["C3", "F4", "F3"])
    info.set_channel_units("millivolts")
    outlet = pylsl.StreamOutlet(info)
    markers = pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, 0, "string", "markers"))
    assert outlet.wait_for_consumers(60)
    assert markers.wait_for_consumers(60)
    for cue_s in (each for each in data["cues"] if first <= each * rate_hz < stop):
        markers.push_sample(["go"], zero_s + cue_s)
        markers.push_sample(["rest"], zero_s + cue_s + 0.5)
    for start in range(first, stop, 10):
        rows = np.arange(start, min(start + 10, stop))
        outlet.push_chunk(
            (signals[::-1, rows].T / 1000).tolist(), (zero_s + rows / rate_hz).tolist()
        )
    sys.stdin.read()  # until the answers have come


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
