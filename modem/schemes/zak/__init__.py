"""Zak-OTFS: symbols on a delay-Doppler grid."""
