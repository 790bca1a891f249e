"""What differs from lab to lab: finding a recording's own parameters. Arrays in, arrays out."""
