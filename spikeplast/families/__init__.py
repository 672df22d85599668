"""The contract between each family of models and its rules."""
