"""Limits on input. Each is far above real use and keeps the refusal of a bad input quick."""

MAX_TEXT_LENGTH = 10_000
# Each level costs a few Python frames in the parser, and Python allows 1,000.
MAX_NESTING = 50
# Beyond this, any base that differs from 1 by a tenth overflows or vanishes.
MAX_EXPONENT = 10_000
# The work per piece grows with the cube of the unknowns.
MAX_UNKNOWNS = 32
MAX_PARAMETERS = 32
MAX_CONSTANTS = 1_000
MAX_BREAKPOINTS = 10_000
# Higher derivatives of a piece keep too few digits in float64.
MAX_ORDER = 8
# Distinct operations in a problem; repeated derivatives of brackets multiply them.
MAX_OPERATIONS = 50_000
MAX_PROBLEM_FILE_BYTES = 100_000
MAX_DEFINITIONS = 1_000
# Operations that are copied, in all, when definitions are called. About a second's work.
MAX_EXPANSION = 300_000
