"""Sionna's encoders and decoders, compiled for fixed shapes. Importing this loads TensorFlow."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..kernels.trellis import GENERATORS
from .convolutional import Convolutional
from .ldpc.native import Ldpc
from .ldpc.sizes import BlockSizes
from .rates import CODE_MEMORY

_PIECE_BITS = 26
_DECODER_BATCH = 4  # the fastest for each frame; what is left over goes singly
_LARGEST_MEAN_LLR = 50.0  # keeps path metrics well under the 2^20 that bars Sionna's other start states


@contextmanager
def _silence() -> Iterator[None]:
    """TensorFlow's start-up notes bypass its log level. They go to descriptor 2, which sys.stderr is moved off."""
    sys.stderr.flush()
    original, saved = sys.stderr, os.dup(2)
    with open(os.devnull, "w") as null, open(saved, "w", buffering=1) as kept:  # noqa: PTH123
        if original is sys.__stderr__:
            sys.stderr = kept
        os.dup2(null.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(saved, 2)
            sys.stderr = original


if not (find_spec("tensorflow") and find_spec("sionna")):
    raise ModuleNotFoundError('Sionna and TensorFlow are not both installed; codec="native" gives the same bits')
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
with _silence():
    import tensorflow as tf

    with suppress(RuntimeError):  # a program that already runs TensorFlow keeps its own thread counts
        tf.config.threading.set_intra_op_parallelism_threads(1)
        tf.config.threading.set_inter_op_parallelism_threads(1)
    from sionna.phy.fec.conv import ConvEncoder, ViterbiDecoder
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder


@lru_cache(maxsize=2)
def _encoder(outputs: int) -> Callable[[np.ndarray], Any]:
    pieces = tf.TensorSpec([None, CODE_MEMORY + _PIECE_BITS], tf.float32)
    encoder = ConvEncoder(gen_poly=GENERATORS[:outputs], terminate=False)
    with _silence():
        return tf.function(lambda bits: encoder(bits)).get_concrete_function(pieces)


@lru_cache(maxsize=8)
def _decoder(outputs: int, length: int) -> Callable[[np.ndarray], Any]:
    decoder = ViterbiDecoder(gen_poly=GENERATORS[:outputs], terminate=True)
    compiled = tf.function(lambda llrs: decoder(llrs), jit_compile=True)
    with _silence():
        for size in (_DECODER_BATCH, 1):
            compiled(np.zeros((size, length), np.float32))
    return compiled


class SionnaConvolutional(Convolutional):
    """The same code and bits. Only the soft decoder of later passes stays native."""

    def encode_mother(self, bits: np.ndarray) -> np.ndarray:
        """Sionna loops over time, so frames go in as a batch of short pieces, each led by the six bits before it."""
        frames, steps = len(bits), bits.shape[1] + CODE_MEMORY
        padded = np.pad(bits.astype(np.float32), ((0, 0), (CODE_MEMORY, CODE_MEMORY + -steps % _PIECE_BITS)))
        pieces = np.lib.stride_tricks.sliding_window_view(padded, CODE_MEMORY + _PIECE_BITS, axis=1)[:, ::_PIECE_BITS]
        outputs = len(self.outputs)
        coded = _encoder(outputs)(tf.constant(pieces.reshape(-1, CODE_MEMORY + _PIECE_BITS))).numpy()
        return coded[:, outputs * CODE_MEMORY :].reshape(frames, -1)[:, : outputs * steps].astype(np.uint8)

    def decode_mother(self, llrs: np.ndarray) -> np.ndarray:
        scaled = llrs / np.maximum(1, np.abs(llrs).mean(axis=1, keepdims=True) / _LARGEST_MEAN_LLR)
        decoder, whole = _decoder(len(self.outputs), llrs.shape[1]), len(llrs) - len(llrs) % _DECODER_BATCH
        batches = [*scaled[:whole].reshape(-1, _DECODER_BATCH, llrs.shape[1]), *scaled[whole:, None]]
        return np.concatenate([decoder(batch).numpy() for batch in batches]).astype(np.uint8)


@lru_cache(maxsize=8)
def _ldpc(block: BlockSizes) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
    """Its encoder, and its decoder at Sionna's defaults: 20 rounds of belief propagation."""
    encoder = LDPC5GEncoder(block.info_bits, block.coded_bits)
    decoder = LDPC5GDecoder(encoder)
    bits, llrs = (tf.TensorSpec([None, size], tf.float32) for size in (block.info_bits, block.coded_bits))
    with _silence():
        return (
            tf.function(lambda values: encoder(values)).get_concrete_function(bits),
            tf.function(lambda values: decoder(values)).get_concrete_function(llrs),
        )


class SionnaLdpc(Ldpc):
    """The same code and bits, though slower than real time. The soft decoder of later passes stays native."""

    def encode_blocks(self, bits: np.ndarray, block: BlockSizes) -> np.ndarray:
        return _ldpc(block)[0](tf.constant(bits, tf.float32)).numpy().astype(np.uint8)

    def decode_blocks(self, llrs: np.ndarray, block: BlockSizes) -> np.ndarray:
        return _ldpc(block)[1](tf.constant(llrs)).numpy().astype(np.uint8)
