"""What is known of the place before the flight, and the file that holds it."""
