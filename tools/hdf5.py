"""h5py, which is left out where it has no wheel."""

from typing import Any

from .errors import UsageError


def load_h5py() -> Any:
    try:
        import h5py
    except ModuleNotFoundError as error:
        raise UsageError(f"HDF5 files need h5py ({error}); install it with pip install h5py") from None
    return h5py
