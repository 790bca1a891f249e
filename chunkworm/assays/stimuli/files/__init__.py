"""The tables of stimuli and of responses."""
