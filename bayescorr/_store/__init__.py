"""Plain records to and from files. Nothing here knows of models."""
