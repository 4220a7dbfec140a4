"""What a study starts from: tables of times, a river's places and flows, and built models."""
