"""What is refused, and the errors that say so."""
