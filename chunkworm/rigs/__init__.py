"""What differs from lab to lab: wells, a lawn of food, and a moving stage."""
