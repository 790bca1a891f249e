"""FEAT_INIT and FEAT_TIERPSY as tasks: plan, smooth, follow tracks, pack tables, take statistics, gather."""
