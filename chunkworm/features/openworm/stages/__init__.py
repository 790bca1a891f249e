"""FEAT_CREATE and FEAT_MANUAL_CREATE as tasks: plan, measure frames, describe tracks and pieces, gather."""
