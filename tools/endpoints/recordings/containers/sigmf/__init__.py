"""SigMF: a recording's two files, and collections of recordings."""

from ...recording import Container
from .collection import collection_files, is_collection, read_collection
from .pair import DATA, META, is_metadata, pair_to_write, stem_of
from .reader import dataset_files, metadata_of, read_sigmf
from .sink import SigmfSink

SIGMF = Container("SigMF", is_metadata, read_sigmf, (META, DATA), SigmfSink, metadata_of, dataset_files)
SIGMF_COLLECTION = Container(
    "SigMF collection", is_collection, read_collection, (".sigmf-collection",), companions=collection_files
)

__all__ = ["DATA", "META", "SIGMF", "SIGMF_COLLECTION", "pair_to_write", "stem_of"]
