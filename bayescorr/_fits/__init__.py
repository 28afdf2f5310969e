"""`Model` and the public fits, which delegate to the layers before them."""
