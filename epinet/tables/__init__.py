"""Tables: from bytes to typed columns, and out again."""
