"""Calibration to measurements, beside DFO-LS and SciPy."""
