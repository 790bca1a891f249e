"""`chunkworm compare`: from a folder of plates to tests between groups."""
