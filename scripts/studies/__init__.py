"""The programs behind scripts/benchmark, scripts/calibrate and scripts/reproduce-paper."""
