"""Forward runs, reversals, pauses, omega turns and coils."""
