"""Reading and writing WCON of any size in bounded memory."""
