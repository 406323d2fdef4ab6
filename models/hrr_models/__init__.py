"""The built-in models. They reach the solver through entry points, as any other model does."""
