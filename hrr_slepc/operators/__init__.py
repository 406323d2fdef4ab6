"""Linear operators on distributed vectors, and the problem that they make up."""
