"""The steps of a run, and all their input and output."""
