"""Reading the worms of any result file, and the formats that exports write."""
