"""Reading and checking what the user gives: networks, options, and files of events or impacts."""
