"""Reading a simulated signal of 113 MiB as text, beside numpy's parser."""

import numpy as np

from benchmarks.measuring import peak_gigabytes, python, report, scratch

CHANNELS, ROWS = 19, 1_000_000
IMPORTS = "import numpy; from eegrid import inspect"
WORK = {
    "eegrid": "inspect('signal.csv', rate=256, unit='uV')",
    "numpy": "numpy.loadtxt('signal.csv', delimiter=',', skiprows=1)",
}


def main() -> None:
    with scratch():
        names = ",".join(f"E{n}" for n in range(CHANNELS))
        samples = np.random.default_rng(0).normal(0, 30, (ROWS, CHANNELS))
        np.savetxt("signal.csv", samples, "%.2f", ",", header=names, comments="")
        idle_gb, idle_s = peak_gigabytes(python("-c", IMPORTS))
        added = {
            name: np.subtract(peak_gigabytes(python("-c", f"{IMPORTS}; {work}")), (idle_gb, idle_s))
            for name, work in WORK.items()
        }
    (own_gb, own_s), (peer_gb, peer_s) = added.values()
    sizes = f"{own_gb:.2f} GB, numpy {peer_gb:.2f} GB"
    report("memory over the size of the samples", 1e9 * own_gb / samples.nbytes, sizes, most=2)
    report("time over numpy's", own_s / peer_s, f"{own_s:.1f} s against {peer_s:.1f} s")


if __name__ == "__main__":
    main()
