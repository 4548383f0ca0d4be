"""Following independent sources along a stream; ``docs/methods/sources.md`` has the method."""
