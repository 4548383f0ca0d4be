"""From tensors to answers: non-Gaussianity, its p-value, and the variables behind it."""
