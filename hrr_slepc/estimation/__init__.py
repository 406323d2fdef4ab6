"""What observations are worth: dense algebra in the subspace of the singular vectors."""
