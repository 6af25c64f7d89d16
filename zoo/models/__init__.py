"""What a model defines, and a folder for each family."""
