"""Blobs, their links from frame to frame, and smoothed trajectories. Arrays in, arrays out."""
