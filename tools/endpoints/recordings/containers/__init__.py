"""The forms that a recording takes. A new form is one file here and one entry in the table."""

from .blue import BLUE
from .gnuradio_meta import GNU_RADIO_META
from .iq_tar import IQ_TAR
from .matlab import MATLAB
from .npy import NPY, NPZ
from .raw import RAW
from .sdriq import SDRIQ
from .sigmf import SIGMF, SIGMF_COLLECTION
from .text import TEXT
from .wav import WAV

# Signatures are tried in this order, so text comes after the forms that are written in it. RAW is what is left.
CONTAINERS = (WAV, NPY, NPZ, MATLAB, SDRIQ, BLUE, GNU_RADIO_META, IQ_TAR, SIGMF_COLLECTION, SIGMF, TEXT)

__all__ = ["CONTAINERS", "IQ_TAR", "NPY", "RAW", "SIGMF", "SIGMF_COLLECTION", "WAV"]
