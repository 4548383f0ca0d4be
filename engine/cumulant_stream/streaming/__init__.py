"""Where schedules, estimators and statistics meet: the windows of a stream, and their table."""
