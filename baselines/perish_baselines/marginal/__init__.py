"""The marginal costs P, H and W: all that one order will cause (the paper's section 3.2)."""
