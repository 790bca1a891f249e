"""From frames to the masked video and the skeletons file."""
