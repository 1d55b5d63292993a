"""Radios, through the system's SoapySDR library."""
