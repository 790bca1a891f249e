"""Light pulses and taps, and how worms respond to them."""
