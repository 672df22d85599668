"""What each family of models shares with its rules."""
