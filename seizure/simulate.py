"""Simulated intracranial EEG in the competition's layout. It is made up, and says so."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from common.pipeline import Array
from common.problems.simulation import pink_noise, write_notice

_BACKGROUND_UV = 50.0


@dataclass(frozen=True)
class SimulatedSubject:
    """A subject to simulate: its channels, its rate, and how many seizures and clips it has."""

    name: str
    channels: int
    rate_hz: int
    seizures: int = 5
    seizure_s: tuple[int, int] = (20, 32)  # the shortest and the longest
    interictal: int = 200
    test: int = 120


DEMO_SUBJECTS = (
    SimulatedSubject("Simulated_1", channels=16, rate_hz=400),
    SimulatedSubject("Simulated_2", channels=12, rate_hz=500, seizures=4),
    SimulatedSubject("Simulated_3", channels=8, rate_hz=400, seizures=6),
)


def write_subjects(
    data: Path, subjects: tuple[SimulatedSubject, ...] = DEMO_SUBJECTS, seed: int = 0
) -> None:
    """Write simulated subjects' clips into a folder, in the competition's layout.

    The same arguments give the same bytes, so a second demo finds its work cached.
    """
    write_notice(data)
    for number, subject in enumerate(subjects):
        brain = Brain(subject, np.random.default_rng([seed, number]))
        seizures = [brain.seizure() for _ in range(subject.seizures)]
        unseen = [*brain.seizure(), *brain.interictal(subject.test)][: subject.test]
        kinds: dict[str, list[tuple[Array, int | None]]] = {
            "ictal": [(clip, latency) for clips in seizures for latency, clip in enumerate(clips)],
            "interictal": [(clip, None) for clip in brain.interictal(subject.interictal)],
            "test": [(unseen[i], None) for i in brain.rng.permutation(len(unseen))],
        }
        for kind, clips in kinds.items():
            for n, (clip, latency_s) in enumerate(clips, start=1):
                path = data / subject.name / f"{subject.name}_{kind}_segment_{n}.mat"
                write_clip(path, clip, subject.rate_hz, latency_s)


def write_clip(path: Path, signals: Array, rate_hz: float, latency_s: float | None = None) -> None:
    from scipy.io import savemat

    variables = {
        "data": signals,
        "freq": float(rate_hz),
        "channels": {f"c{n}": f"c{n}" for n in range(1, len(signals) + 1)},
    }
    file = io.BytesIO()
    savemat(file, variables if latency_s is None else {**variables, "latency": float(latency_s)})
    header = b"MATLAB 5.0 MAT-file, simulated by eegrid".ljust(116)  # in place of today's date
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(header + file.getvalue()[len(header) :])


class Brain:
    """A subject's fixed traits: how its channels mix, and where and how fast its seizures begin."""

    def __init__(self, subject: SimulatedSubject, rng: np.random.Generator) -> None:
        self.subject, self.rng = subject, rng
        self._positions = np.arange(subject.channels)
        self._mixing = np.exp(-np.abs(self._positions[:, None] - self._positions) / 1.2)
        self._focus = rng.uniform(0, subject.channels - 1)
        self._onset_hz = rng.uniform(14, 26)

    def seizure(self) -> Array:
        """Simulate a seizure: a rhythm that starts fast, faint and focal, then slows and spreads.

        It also grows in amplitude. The result is one clip for each second.
        """
        rng, rate_hz = self.rng, self.subject.rate_hz
        seconds = int(rng.integers(*self.subject.seizure_s, endpoint=True))
        elapsed_s = np.arange(seconds * rate_hz) / rate_hz
        frequency_hz = 3 + self._onset_hz * rng.uniform(0.8, 1.2) * np.exp(-elapsed_s / 11)
        phase = 2 * np.pi * np.cumsum(frequency_hz) / rate_hz
        spiky = np.sin(phase) + 0.4 * np.sin(2 * phase) + 0.2 * np.sin(3 * phase)
        reach = self._around(self._focus + rng.normal(0, 0.5), width=1 + elapsed_s / 8)
        amplitude = rng.uniform(0.7, 1.3) * (0.3 + 0.9 * (1 - np.exp(-elapsed_s / 14)))
        rhythm = (reach * amplitude * spiky).reshape(-1, seconds, rate_hz).swapaxes(0, 1)
        return self._recorded(self._background(seconds) + rhythm)

    def interictal(self, seconds: int) -> Array:
        """Simulate background clips, some with a harmless rhythm that a detector can mistake."""
        clips = self._background(seconds)
        time_s = np.arange(self.subject.rate_hz) / self.subject.rate_hz
        for clip in clips:
            if self.rng.random() < 0.2:
                reach = self._around(self.rng.uniform(0, self.subject.channels), width=2.0)
                rhythm = np.sin(2 * np.pi * self.rng.uniform(7, 16) * time_s)
                clip += reach * self.rng.uniform(0.3, 0.9) * rhythm
        return self._recorded(clips)

    def _background(self, seconds: int) -> Array:
        """Simulate noise with 1/f power, shared between neighbours, at a wandering level."""
        shape = (seconds, self.subject.channels, self.subject.rate_hz)
        noise = self._mixing @ pink_noise(self.rng, shape, self.subject.rate_hz)
        return np.asarray(noise / noise.std() * self.rng.lognormal(0, 0.2, (seconds, 1, 1)))

    def _recorded(self, clips: Array) -> Array:
        """Add electrode pops and bursts of muscle noise, and scale to microvolts."""
        rng, samples = self.rng, self.subject.rate_hz
        for clip in clips:
            if rng.random() < 0.06:
                start = rng.integers(samples)
                decay = np.exp(-np.arange(samples - start) / (0.1 * samples))
                clip[rng.integers(len(clip)), start:] += rng.normal(0, 12) * decay
            if rng.random() < 0.06:
                clip += rng.uniform(0.5, 2) * rng.normal(size=clip.shape) * np.hanning(samples)
        return np.round(_BACKGROUND_UV * clips, 2)

    def _around(self, centre: float, width: float | Array) -> Array:
        return np.asarray(np.exp(-(((self._positions[:, None] - centre) / width) ** 2) / 2))
