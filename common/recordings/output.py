"""Files that `predict` writes for recordings."""

from common.formats.atomic import safe_name
from common.problem import Forecast, Timeline
from common.recordings.windows import Windows


def events_name(recording: str) -> str:
    """As BIDS names the events of `sub-01_task-x_eeg.edf`."""
    return f"{safe_name(recording.removesuffix('_eeg').removesuffix('_ieeg'))}_events.tsv"


def timeline_of(forecast: Forecast) -> Timeline:
    assert isinstance(forecast.source, Windows), "a problem is given back its own sources"
    return forecast.source.timeline()
