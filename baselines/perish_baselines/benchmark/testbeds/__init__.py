"""The literature's testbeds: their published figures, and ours beside them."""
