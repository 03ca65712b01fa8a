"""What users write: settings files, and the sentences that explain their mistakes."""
