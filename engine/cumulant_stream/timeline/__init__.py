"""Durations, and the times of rows: how their labels are read, and what a stream keeps of them."""
