"""How a solution changes with its constants and with the weights of its functions."""
