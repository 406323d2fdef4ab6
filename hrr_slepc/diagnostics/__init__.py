"""Conformance checks, analysis errors, forecast-error diagnosis and simulation experiments."""
