"""Records, audio, corpus layouts and label formats."""
