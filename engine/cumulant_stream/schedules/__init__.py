"""Which rows enter and leave, and where results are due. Schedules know nothing of sums."""
