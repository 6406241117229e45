"""How a stream takes readings that have their own times: what it keeps of them, and what it says of them."""
