"""Reading and checking what the user gives: a case, its dams and places, and schedules."""
