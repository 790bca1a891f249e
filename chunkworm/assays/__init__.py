"""Analyses that answer one kind of experiment."""
