"""The 5G NR LDPC code on vectorized kernels."""

import numpy as np

from modem.kernels import ldpc

from ..base import Code, ParityCheck
from . import sizes
from .graph import lifted_graph

_MOST_ROUNDS = 50  # a block that stops gaining is given up long before


class Ldpc(Code):
    """A frame holds one block, or several equal ones in a row if it has more than 8,448 bits."""

    def __init__(self, rate: str) -> None:
        self._rate = rate

    def info_bits(self, coded_bits: int) -> int:
        return sizes.info_bits(self._rate, coded_bits)

    def encode(self, bits: np.ndarray) -> np.ndarray:
        block = sizes.sizes_for_info(self._rate, bits.shape[1])
        return self.encode_blocks(bits.reshape(-1, block.info_bits), block).reshape(len(bits), -1)

    def decode(self, llrs: np.ndarray) -> np.ndarray:
        block = self._block(llrs.shape[1])
        return self.decode_blocks(llrs.reshape(-1, block.coded_bits), block).reshape(len(llrs), -1)

    def decode_softly(self, llrs: np.ndarray, check: ParityCheck) -> tuple[np.ndarray, np.ndarray]:
        block = self._block(llrs.size)
        bits, posteriors = ldpc.decode(llrs.reshape(-1, block.coded_bits), _graph(block), _MOST_ROUNDS)
        return bits.ravel(), posteriors.ravel()

    def encode_blocks(self, bits: np.ndarray, block: sizes.BlockSizes) -> np.ndarray:
        """(blocks, k) bits to (blocks, n)."""
        return ldpc.encode(bits, _graph(block))

    def decode_blocks(self, llrs: np.ndarray, block: sizes.BlockSizes) -> np.ndarray:
        """(blocks, n) LLRs to (blocks, k) bits."""
        return ldpc.decode(llrs, _graph(block), _MOST_ROUNDS)[0]

    def _block(self, coded_bits: int) -> sizes.BlockSizes:
        return sizes.sizes_for_coded(self._rate, coded_bits)


def _graph(block: sizes.BlockSizes) -> ldpc.Graph:
    return lifted_graph(block.info_bits, block.coded_bits)
