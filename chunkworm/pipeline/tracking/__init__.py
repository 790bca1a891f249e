"""From frames to the masked video, the skeletons file and the intensities file."""
