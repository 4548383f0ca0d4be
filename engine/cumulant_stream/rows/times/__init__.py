"""The rows' times: parsing labels, durations, and the timeline of a stream."""
