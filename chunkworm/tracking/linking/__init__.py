"""TRAJ_JOIN and SKE_INIT: from blobs to tracks, and to a smoothed row for each of their frames."""
