"""TRAJ_CREATE: the objects in masked frames, and their outlines and features."""
