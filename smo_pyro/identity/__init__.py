"""Tells one piece of a study from another, so that stored labels are never stale."""
