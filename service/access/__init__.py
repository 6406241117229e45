"""Decides who may do what: `tokens` reads the tokens and their roles, and `policy` checks a request."""
