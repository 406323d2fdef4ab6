"""The compiled inner loops. Levels are the innermost axis of every array, eight to a SIMD pack."""
