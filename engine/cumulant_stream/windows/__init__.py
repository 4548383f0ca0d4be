"""Windows along a stream: their schedule, the engines that compute them, and the table."""
