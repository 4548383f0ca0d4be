"""Schema inference: which columns of a file are variables or times, and how its rows are arranged."""
