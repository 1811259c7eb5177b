"""How much data a validation needs, what they cost, and what risks remain."""
