"""Whatever FFmpeg decodes, through PyAV: packets are indexed once, and any range of frames is then exact."""
