"""Files: tables in, and saved fits in and out."""
