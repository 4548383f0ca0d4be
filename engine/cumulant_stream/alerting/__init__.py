"""Alerts: how far a window lies outside its baseline's own windows, and when a person should look."""
