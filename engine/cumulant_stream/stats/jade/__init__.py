"""JADE, the joint approximate diagonalisation of eigenmatrices; ``docs/methods/sources.md`` has the method."""
