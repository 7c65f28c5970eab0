"""Trial solutions as torch modules: networks, boundary operators and the forms."""
