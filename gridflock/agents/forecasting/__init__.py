"""What a home expects of tomorrow."""
