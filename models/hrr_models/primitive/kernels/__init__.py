"""The compiled inner loops. Levels are the innermost axis of every array, in SIMD packs."""
