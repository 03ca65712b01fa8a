"""Reading and validating settings files, and explaining their mistakes."""
