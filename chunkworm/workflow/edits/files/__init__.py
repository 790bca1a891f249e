"""The journal of edits, and the result files into which they are written."""
