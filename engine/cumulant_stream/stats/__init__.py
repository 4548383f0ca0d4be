"""What is computed from cumulants: the statistics of a table, tests of Gaussianity, risk and components."""
