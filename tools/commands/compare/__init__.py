"""`zak compare`: Zak-OTFS beside OFDM, each at its best."""
