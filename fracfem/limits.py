"""Sizes past which input is refused at once. Each is well above real use."""

FORMULA_LENGTH = 10_000  # characters
FORMULA_DEPTH = 100  # nested brackets and calls
CELLS = 50_000_000
STEPS = 10_000_000
