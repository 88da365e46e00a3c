"""What a design is worth, from fresh solves, and the result that says so."""
