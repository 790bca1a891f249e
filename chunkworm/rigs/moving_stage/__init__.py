"""Worm Tracker 2.0's moving stage: its moves as the images show them, aligned with its log."""
