"""Precision, sweeps, detrending and transits, as functions of arrays."""
