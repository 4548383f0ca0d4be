"""Summing rows into packed series on a pool of workers, with the work split by rows or by tensor."""
