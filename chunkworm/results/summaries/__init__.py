"""`chunkworm summarize`: the statistics of many features files, as Tierpsy's pair of CSV files."""
