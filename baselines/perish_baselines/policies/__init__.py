"""The built-in policies. `registry` names them."""
