"""The masked video, its small copy, the skeletons file and the intensities file."""
