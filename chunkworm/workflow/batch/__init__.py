"""Many recordings in one run: finding them, giving each its outputs, running them together, and their state."""
