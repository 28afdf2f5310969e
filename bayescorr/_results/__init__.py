"""Fits, and the predictions and checks made from them."""
