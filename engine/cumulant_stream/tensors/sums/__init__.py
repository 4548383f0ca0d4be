"""From rows to flat packed series on a pool of workers, under either split."""
