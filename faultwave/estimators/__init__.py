"""The methods that turn samples into fault estimates, behind one protocol."""
