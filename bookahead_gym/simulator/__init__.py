"""What happens: the state of a batch of cities, and the compiled event loop. All private."""
