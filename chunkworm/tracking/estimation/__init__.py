"""Finding a recording's own parameters in a few of its frames."""
