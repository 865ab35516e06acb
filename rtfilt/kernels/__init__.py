"""The code that runs on the audio thread: one kernel a file, with the layout of its state."""
