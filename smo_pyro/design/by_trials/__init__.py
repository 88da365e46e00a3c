"""A lab's loop: the same policy over the same emulator, whose only state is a table."""
