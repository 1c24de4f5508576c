"""From a transcript and audio to times."""
