"""A local web page to watch recordings, inspect and correct their tracks, and set parameters."""
