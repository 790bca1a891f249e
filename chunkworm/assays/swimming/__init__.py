"""Body bends of swimming worms."""
