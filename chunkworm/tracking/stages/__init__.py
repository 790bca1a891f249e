"""The stages from frames to the skeletons file."""
