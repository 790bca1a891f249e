"""The stages of a Worm Tracker 2.0 recording."""
