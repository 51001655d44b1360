"""Expected orders: reading their table, and reserving wagons for them."""
