"""From the bytes of a CSV file to times and values. The order is text, table, then layout."""
