"""Words, pronunciations and classes of phones."""
