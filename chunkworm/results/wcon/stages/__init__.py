"""From result files to WCON, and from WCON to a skeletons file."""
