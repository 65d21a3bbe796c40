"""Libraries that only some of eegrid needs, and which are installed as extras."""

import importlib

from common.errors import InputError

_EXTRAS = {
    "distributed": ("Dask", "cluster"),
    "pyarrow": ("pyarrow", "parquet"),
    "pylsl": ("pylsl", "live"),
    "sklearnex": ("scikit-learn-intelex", "onedal"),
    "torch": ("PyTorch", "deep"),
}


class MissingExtraError(InputError, ImportError):
    """The error for an optional library that is missing. The message says how to install it."""


def require(module: str, user: str, otherwise: str = "") -> None:
    library, extra = _EXTRAS[module]
    try:
        importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{user} needs {library} ({error}). Install it with: pip install 'eegrid[{extra}]', "
            f"or in eegrid's folder: pip install '.[{extra}]'. {otherwise}".strip()
        ) from None
