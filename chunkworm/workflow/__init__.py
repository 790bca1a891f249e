"""What is due for a recording, batches of recordings, and manual edits."""
