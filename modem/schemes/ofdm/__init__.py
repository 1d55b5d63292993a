"""CP-OFDM: the baseline that Zak-OTFS is measured against."""
