"""From rows to tensors: at one go, in a sliding window, and step by step along a stream."""
