"""Symmetric tensors in packed storage, series of them, and the conversions between series."""
