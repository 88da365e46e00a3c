"""From pictures of a material to a process that behaves like it."""
