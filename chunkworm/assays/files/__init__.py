"""What all assays share of files: their input, their tables and their plots."""
