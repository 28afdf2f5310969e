"""From a file or a container to a pandas frame. Nothing here knows of models."""
