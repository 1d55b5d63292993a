"""The LDPC code of 5G NR."""
