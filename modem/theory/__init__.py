"""The matrix model of Das, Jesbin and Chockalingam (arXiv:2502.03904): y = H_eff x + n. See docs/theory.md.

Vectors hold cell [k, l] at index kN + l, which is `cells.ravel()`.
"""

from .matrices import channel_matrix, effective_channel, mmse_detect, noise_covariance

__all__ = ["channel_matrix", "effective_channel", "mmse_detect", "noise_covariance"]
