"""Roaming, dwelling and quiescence."""
