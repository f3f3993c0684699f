"""A simulated cage: the calls, noise and echo that training and stress tests add to song."""
