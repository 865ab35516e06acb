"""Work on whole folders, shared among processes or the workers of a cluster."""
