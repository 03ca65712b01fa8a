"""The Home Assistant add-on, whose manifest is config.yaml in the repository's root."""
